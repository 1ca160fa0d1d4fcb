import { allOf, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { messageOf, quote } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { findConsumer, type RegisteredConsumer } from '../consumers/consumer-registry.js';
import { tasksInState, tasksOfEvents } from './find-tasks.js';
import { isCancelPending, pendingCancel } from './pending-changes.js';
import { isResultComing, progressOf, resultOf } from './task-details.js';
import { type Task, type TaskError, TaskState, unfinished } from './task.js';
import { currentTask, cursorOf, unreachedEvents } from './unreached.js';

export interface ListTasksOptions {
  state?: TaskState;
  /** The `eventId` of the last task of the page before. */
  after?: string;
  /** Default 100. */
  limit?: number;
  /** By event id, which for the default ids is by time. Default `asc`. */
  order?: 'asc' | 'desc';
}

interface TaskRow {
  event_id: string;
  subject: string;
  state: TaskState;
  attempt_count: number;
  retry_count: number;
  attempted_error: TaskError[] | null;
  schedule_at: number;
  attempted_at: number | null;
  finalized_at: number | null;
  created_at: number;
  updated_at: number;
  key_turn: 1 | 2 | null;
  progress: unknown;
  result: { format: string; base64: string } | null;
  /** When a cancellation was made that its row does not show yet. */
  cancelled_at: number | null;
  /** A replay, or a new event with its id, will replace it. */
  outdated: boolean;
  result_coming: boolean;
}

function taskRows(consumer: ConsumerRef, eventIds: Sql): Sql {
  const task = sql`task`;
  return sql`
    SELECT event_id, subject, state, attempt_count, retry_count, attempted_error, schedule_at, attempted_at, finalized_at,
      created_at, updated_at, key_turn, ${progressOf(consumer, task)} AS progress, ${resultOf(consumer, task)} AS result,
      CASE WHEN ${unfinished} THEN (SELECT min(made_at) FROM ${pendingCancel(consumer, sql`task.seq`)}) END AS cancelled_at,
      position > ${cursorOf(consumer)} OR seq <> coalesce((SELECT seq FROM ${consumer.stream.table} WHERE id = event_id), seq) AS outdated,
      ${isResultComing(consumer, task)} AS result_coming
    FROM (${tasksOfEvents(consumer, eventIds)}) task`;
}

/** A TaskRow for each event in `events` that was cancelled before its task was made. */
function cancelledAhead(consumer: ConsumerRef, events: Sql): Sql {
  return sql`
    SELECT id::text, subject::text, ${raw(TaskState.Available)}::smallint, 0, 0, NULL::jsonb, coalesce(deliver_at, created_at),
      NULL::bigint, NULL::bigint, created_at, made_at, NULL::smallint, NULL::json, NULL::json, made_at, false, false
    FROM (${events}) event, LATERAL (SELECT min(made_at) AS made_at FROM ${pendingCancel(consumer, sql`event.seq`)}) note
    WHERE made_at IS NOT NULL AND (SELECT true FROM ${currentTask(consumer, sql`event.id`, sql`event.seq`)}) IS NULL`;
}

/** One row for each id, in order of id. */
function readRows(
  engine: Engine,
  consumer: ConsumerRef,
  ids: Sql,
  order: 'asc' | 'desc',
): Promise<TaskRow[]> {
  const given = sql`(SELECT ids FROM given)::text[]`;
  const events = sql`SELECT * FROM ${consumer.stream.table} WHERE id = ANY (${given})`;
  return engine.db.read<TaskRow>(
    sql`
      WITH given AS MATERIALIZED (SELECT ${ids} AS ids)
      SELECT DISTINCT ON (event_id) * FROM (${taskRows(consumer, given)} UNION ALL ${cancelledAhead(consumer, events)}) task
      ORDER BY event_id ${raw(order)}, outdated`,
    { planning: 'cached' },
  );
}

/** With `current`, it passes over an old task that has yet to be replaced, and one whose result is still to come. */
export async function readTasks(
  engine: Engine,
  consumer: ConsumerRef,
  ids: readonly string[],
  { current = false }: { current?: boolean } = {},
): Promise<Task[]> {
  const rows = await readRows(engine, consumer, sql`${ids}::text[]`, 'asc');
  return Promise.all(
    rows.filter((row) => !current || !(row.outdated || row.result_coming)).map((row) => toTask(engine, row)),
  );
}

export async function listTasks(
  engine: Engine,
  consumer: ConsumerRef,
  options: ListTasksOptions,
): Promise<Task[]> {
  const { state, after, limit = 100, order = 'asc' } = options;
  // Completed tasks are most of the table, so its key finds them soonest. The others are gathered and sorted.
  const source =
    state === undefined
      ? consumer.table
      : sql`(${tasksInState(consumer, state)} ${raw(state === TaskState.Completed ? '' : 'OFFSET 0')})`;
  const page = (rows: Sql, condition?: Sql | false): Sql => sql`(
    SELECT event_id FROM ${rows} task
    WHERE ${allOf(condition, after !== undefined && sql`event_id ${raw(order === 'asc' ? '>' : '<')} ${after}`)}
    ORDER BY event_id ${raw(order)} LIMIT ${limit}::integer)`;
  const stored = page(
    source,
    state !== undefined && state > 0 && sql`NOT ${isCancelPending(consumer, sql`task.seq`)}`,
  );
  const pending = sql`(
    SELECT DISTINCT event_id FROM (SELECT * FROM ${consumer.own('pending_changes')} AND change = 'cancel') note
    WHERE (SELECT true FROM ${consumer.stream.table} WHERE seq = note.seq)
      AND (SELECT ${unfinished} FROM ${currentTask(consumer, sql`note.event_id`, sql`note.seq`)}) IS NOT FALSE)`;
  const all = state === undefined || state === TaskState.Cancelled;
  const ids = all ? page(sql`(${stored} UNION ${page(pending)})`) : stored;
  const rows = await readRows(engine, consumer, sql`ARRAY${ids}`, order);
  return Promise.all(rows.map((row) => toTask(engine, row)));
}

export interface FoundEvent {
  id: string;
  subject: string;
  created_at: number;
  /** It has no task, and will get none. */
  passed_over: boolean;
}

/** Those of these events that the stream holds. */
export function findEvents(
  engine: Engine,
  consumer: RegisteredConsumer,
  ids: readonly string[],
): Promise<FoundEvent[]> {
  const { ref } = consumer;
  return engine.db.read<FoundEvent>(
    sql`
      SELECT id, subject, created_at, (SELECT true FROM ${currentTask(ref, sql`event.id`, sql`event.seq`)}) IS NULL
        AND seq NOT IN (SELECT seq FROM (${unreachedEvents(consumer, ids)}) unreached) AS passed_over
      FROM ${ref.stream.table} event WHERE id = ANY (${ids}::text[])`,
    { planning: 'cached' },
  );
}

/** Whether the event's handler has yet to start: its task is Available, or has no row yet. */
export async function isWaiting(engine: Engine, consumerName: string, eventId: string): Promise<boolean> {
  const consumer = await findConsumer(engine, consumerName);
  if (!consumer) return false;
  const unreached = await engine.db.read(unreachedEvents(consumer, [eventId]), { planning: 'cached' });
  const [task] = await readTasks(engine, consumer.ref, [eventId], { current: true });
  return task ? task.state === TaskState.Available : unreached.length > 0;
}

async function toTask({ settings, logger }: Engine, row: TaskRow): Promise<Task> {
  const task: Task = {
    eventId: row.event_id,
    subject: row.subject,
    state: row.cancelled_at === null ? row.state : TaskState.Cancelled,
    attemptCount: row.attempt_count,
    retryCount: row.retry_count,
    errors: row.attempted_error ?? [],
    scheduleAt: row.schedule_at,
    attemptedAt: row.attempted_at ?? undefined,
    finalizedAt: row.cancelled_at ?? row.finalized_at ?? undefined,
    createdAt: row.created_at,
    updatedAt: row.updated_at,
    keyTurn: row.key_turn === null ? undefined : row.key_turn === 1 ? 'holds' : 'waits',
  };
  if (row.progress !== null) task.progress = row.progress;
  if (row.state === TaskState.Completed && row.attempt_count === 0) task.superseded = true;
  if (!row.result) return task;
  try {
    const { format, base64 } = row.result;
    task.result = await settings.codec.decode({ format, bytes: Buffer.from(base64, 'base64') });
  } catch (error) {
    logger.warn(
      `The result of ${quote(row.event_id)} cannot be decoded, and is left out: ${messageOf(error)}`,
    );
  }
  return task;
}
