import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { join, now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { inLane, tasksInState, tasksWaitingForKeys } from '../tasks/find-tasks.js';
import { AVAILABLE, RETRYABLE, TaskState } from '../tasks/task.js';

const STATES = {
  available: TaskState.Available,
  running: TaskState.Running,
  retryable: TaskState.Retryable,
  completed: TaskState.Completed,
  discarded: TaskState.Discarded,
  cancelled: TaskState.Cancelled,
} as const;

export type TaskStateName = keyof typeof STATES;

export interface TaskStats {
  tasks: Record<TaskStateName, number>;
  /** The states whose count is an estimate: in a large table, `completed` and those with more than 10,000 tasks. */
  estimated: TaskStateName[];
  /** How long the oldest unread event or due task has waited, or null if nothing waits. */
  oldestWaitingAge: number | null;
}

export type HoldReason = 'unread' | 'unfinished' | 'discarded';

const EXACT_UP_TO = 10_000;
const SAMPLE_PAGES = 2000;
const NAMES = Object.keys(STATES) as TaskStateName[];

function firstUnreadAt(consumer: ConsumerRef): Sql {
  const { log } = consumer;
  return sql`(
    SELECT min(event.created_at) FROM (${consumer.row}) consumer, LATERAL (${log.span(sql`consumer.position`, 100)}) span,
      LATERAL (${log.events(sql`span.after`, sql`span.through`)}) event)`;
}

/** Every part stops after a bounded number of rows, however large the table. */
export async function readTaskStats({ db }: Engine, consumer: ConsumerRef): Promise<TaskStats> {
  const { table } = consumer;
  const counts = NAMES.filter((name) => name !== 'completed').map(
    (name) =>
      sql`(SELECT count(*) FROM (${tasksInState(consumer, STATES[name])} LIMIT ${raw(EXACT_UP_TO + 1)}) task) AS ${raw(name)}`,
  );
  const dueSince = (state: Sql): Sql =>
    sql`(SELECT min(due_at) FROM ${table} WHERE ${inLane(state)} AND due_at <= ${now})`;
  const [row] = await db.read<Record<TaskStateName, number> & { age: number | null; pages: number }>(
    sql`
      SELECT ${join(counts, ', ')},
        pg_relation_size(${table.compile().text}::regclass) / current_setting('block_size')::integer AS pages,
        ${now} - least(${firstUnreadAt(consumer)}, ${dueSince(AVAILABLE)}, ${dueSince(RETRYABLE)}, (
          SELECT min(schedule_at) FROM (
            ${tasksWaitingForKeys(consumer)} LIMIT ${raw(EXACT_UP_TO)}
          ) task)) AS age`,
    { planning: 'cached' },
  );
  const tasks = Object.fromEntries(NAMES.map((name) => [name, row?.[name] ?? 0])) as TaskStats['tasks'];
  const age = row?.age ?? null;
  const stats: TaskStats = { tasks, estimated: [], oldestWaitingAge: age === null ? null : Math.max(0, age) };
  // Completed tasks have no index, so they are always counted from the table or a sample of it.
  const large = NAMES.filter((name) => name === 'completed' || tasks[name] > EXACT_UP_TO);

  const share = Math.min(1, SAMPLE_PAGES / (row?.pages ?? 1));
  const sample = await db.read<{ state: TaskState; count: number }>(
    sql`SELECT state, count(*) FROM ${table} TABLESAMPLE SYSTEM (${100 * share}::real) REPEATABLE (1) GROUP BY state`,
  );
  for (const name of large) {
    const seen = sample.find(({ state }) => state === STATES[name])?.count ?? 0;
    tasks[name] = share === 1 ? seen : Math.max(tasks[name], Math.round(seen / share));
  }
  return { ...stats, estimated: share === 1 ? [] : large };
}

/** Why the consumer keeps events that are older than `maxAge` from being deleted. */
export async function readHolds(
  { db }: Engine,
  consumer: ConsumerRef,
  maxAge: number,
): Promise<HoldReason[]> {
  const cutoff = sql`${now} - ${maxAge}::bigint`;
  const holds = (state: TaskState): Sql => sql`EXISTS (
    SELECT FROM (${tasksInState(consumer, state)} LIMIT ${raw(EXACT_UP_TO)}) task
    WHERE (SELECT created_at <= ${cutoff} AND version IS NULL FROM ${consumer.stream.table} WHERE seq = task.seq))`;
  const [row] = await db.read<Record<HoldReason, boolean | null>>(
    sql`
      SELECT ${firstUnreadAt(consumer)} <= ${cutoff} AS unread, ${holds(TaskState.Discarded)} AS discarded,
        ${join([TaskState.Running, TaskState.Retryable, TaskState.Available].map(holds), ' OR ')} AS unfinished`,
    { planning: 'cached' },
  );
  return (['unread', 'unfinished', 'discarded'] as const).filter((reason) => row?.[reason]);
}
