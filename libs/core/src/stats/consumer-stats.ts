import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { join, now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { inLane, restingInLine, tasksInState, tasksWaitingForKeys } from '../tasks/find-tasks.js';
import { AVAILABLE, CANCELLED, RETRYABLE, TaskState } from '../tasks/task.js';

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
  /**
   * The states whose count is an estimate. In a large table these are `completed`, those with more than
   * 10,000 tasks, and in an ordered consumer `available` along with any of those.
   */
  estimated: TaskStateName[];
  /** How long the oldest unread event or due task has waited, or null if nothing waits. */
  oldestWaitingAge: number | null;
}

export type HoldReason = 'unread' | 'unfinished' | 'discarded';

const EXACT_UP_TO = 10_000;
const SAMPLE_PAGES = 2000;
/** How far to look for an unread event, where retention has left gaps. */
const UNREAD_WIDTH = 100_000;
const NAMES = Object.keys(STATES) as TaskStateName[];

function firstUnreadAt(consumer: ConsumerRef): Sql {
  const { log } = consumer;
  return sql`(
    SELECT min(event.created_at) FROM (${consumer.row}) consumer, LATERAL (${log.span(sql`consumer.position`, UNREAD_WIDTH)}) span,
      LATERAL (${log.events(sql`span.after`, sql`span.through`)} LIMIT 100) event)`;
}

/** Every part stops after a bounded number of rows, however large the table. */
export async function readTaskStats({ db }: Engine, consumer: ConsumerRef): Promise<TaskStats> {
  const { table } = consumer;
  const counts = NAMES.filter((name) => name !== 'completed').map(
    (name) =>
      sql`(SELECT count(*) FROM (${tasksInState(consumer, STATES[name], EXACT_UP_TO)} LIMIT ${raw(EXACT_UP_TO + 1)}) task) AS ${raw(name)}`,
  );
  const dueSince = (state: Sql): Sql =>
    sql`(SELECT min(due_at) FROM ${table} WHERE ${inLane(state)} AND due_at <= ${now})`;
  const [row] = await db.read<
    Record<TaskStateName, number> & { age: number | null; pages: number; keyed: boolean }
  >(
    sql`
      SELECT ${join(counts, ', ')},
        EXISTS (SELECT FROM ${table} WHERE ${restingInLine}) AS keyed,
        pg_relation_size(${table.compile().text}::regclass) / current_setting('block_size')::integer AS pages,
        ${now} - least(${firstUnreadAt(consumer)}, ${dueSince(AVAILABLE)}, ${dueSince(RETRYABLE)}, (
          SELECT min(schedule_at) FROM (
            ${tasksWaitingForKeys(consumer, EXACT_UP_TO)} LIMIT ${raw(EXACT_UP_TO)}
          ) task)) AS age`,
    { planning: 'cached' },
  );
  const tasks = Object.fromEntries(NAMES.map((name) => [name, row?.[name] ?? 0])) as TaskStats['tasks'];
  const age = row?.age ?? null;
  const stats: TaskStats = { tasks, estimated: [], oldestWaitingAge: age === null ? null : Math.max(0, age) };
  // Tasks that wait for a key are found through its holder, which may lie beyond what was looked at.
  const hidesHolders = row?.keyed === true && NAMES.some((name) => tasks[name] > EXACT_UP_TO);
  const partial = (name: TaskStateName): boolean =>
    tasks[name] > EXACT_UP_TO || (name === 'available' && hidesHolders);
  // Completed tasks have no index, so they are always counted from the table or a sample of it.
  const large = NAMES.filter((name) => name === 'completed' || partial(name));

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
  const inState = (state: TaskState): Sql => tasksInState(consumer, state, EXACT_UP_TO);
  const blocking = sql`
    SELECT seq FROM (SELECT seq, key_turn FROM ${consumer.table} WHERE ${inLane(CANCELLED)} LIMIT ${raw(EXACT_UP_TO)}) task
    WHERE key_turn IS NOT NULL`;
  const unfinished = [
    ...[TaskState.Running, TaskState.Retryable, TaskState.Available].map(inState),
    blocking,
  ];
  const holds = (tasks: Sql): Sql => sql`EXISTS (
    SELECT FROM (${tasks} LIMIT ${raw(EXACT_UP_TO)}) task
    WHERE (SELECT created_at <= ${cutoff} AND version IS NULL FROM ${consumer.stream.table} WHERE seq = task.seq))`;
  const [row] = await db.read<Record<HoldReason, boolean | null>>(
    sql`
      SELECT ${firstUnreadAt(consumer)} <= ${cutoff} AS unread, ${holds(inState(TaskState.Discarded))} AS discarded,
        ${join(unfinished.map(holds), ' OR ')} AS unfinished`,
    { planning: 'cached' },
  );
  return (['unread', 'unfinished', 'discarded'] as const).filter((reason) => row?.[reason]);
}
