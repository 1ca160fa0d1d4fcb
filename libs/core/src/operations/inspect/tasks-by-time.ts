// Finds a page of a consumer's tasks in order of time. Each state has the order that its index allows.
import { allOf, join, now, raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import { abandoned, inLane, restingInLine, tasksWaitingForKeys } from '../../queue/tasks/find-tasks.js';
import { lostTasks, workerIsLost } from '../../queue/tasks/lost-tasks.js';
import { claimedTasks, claimsOf } from '../../queue/tasks/open-claims.js';
import { isCancelPending } from '../../queue/tasks/pending-changes.js';
import { AVAILABLE, CANCELLED, COMPLETED, TaskState, unfinished } from '../../queue/tasks/task.js';
import { currentTask } from '../../queue/tasks/unreached.js';
import type { Engine } from '../../runtime/engine.js';
import { runOnce } from '../ask-each.js';
import { previewColumns } from './list-events.js';

export interface PageRequest {
  consumer: ConsumerRef;
  state: TaskState | undefined;
  scheduled: boolean | undefined;
  /** On the columns of a task, apart from its state. */
  condition: Sql;
  after: string | undefined;
  limit: number;
}

export interface FoundTask {
  event_id: string;
  time: number;
  scheduled: boolean;
  recovering: boolean;
  /** These three are null if the event has been deleted. */
  key: string | null;
  size: number | null;
  preview: string | null;
}

/** Tasks are sorted by `time` and then by position. Without `time`, position alone gives the order of their making. */
interface Order {
  time?: 'schedule_at' | 'attempted_at' | 'finalized_at';
  latestFirst: boolean;
}

/** Rows of tasks. With `indexed`, they come from the index whose `due_at` is their `schedule_at`. */
interface Source {
  rows: Sql;
  indexed?: boolean;
}

const ORDERS: Record<TaskState, Order> = {
  [TaskState.Available]: { time: 'schedule_at', latestFirst: false },
  [TaskState.Retryable]: { time: 'schedule_at', latestFirst: false },
  [TaskState.Running]: { time: 'attempted_at', latestFirst: false },
  [TaskState.Discarded]: { time: 'schedule_at', latestFirst: true },
  [TaskState.Cancelled]: { time: 'finalized_at', latestFirst: true },
  [TaskState.Completed]: { latestFirst: true },
};

/** Beyond this many, tasks in line at keys are found sooner by reading the table. */
const FEW = 10_000;
/** How much of the log to look at, for each task wanted, before the whole table is read. */
const EVENTS_PER_TASK = 40;

export async function findTasksByTime(engine: Engine, request: PageRequest): Promise<FoundTask[]> {
  const { consumer, state, condition, after, limit } = request;
  const order = ORDERS[state ?? TaskState.Completed];
  const read = async <Row>(statement: Sql): Promise<Row[]> =>
    (await runOnce(engine.db, [statement], { repeatable: true }))[0]?.rows as Row[];
  const placeIn = (rows: Sql): Sql =>
    sql`SELECT CASE WHEN ${keepsItsTime(request)} THEN ${raw(order.time ?? 'NULL')} END AS time, position FROM (${rows}) task WHERE event_id = ${after}`;
  const [last] =
    after === undefined
      ? []
      : await read<{ time: number | null; position: number }>(
          sql`
            ${state === TaskState.Cancelled ? sql`${placeIn(pendingCancels(consumer))} UNION ALL` : raw('')}
            ${placeIn(sql`SELECT * FROM ${consumer.table}`)} LIMIT 1`,
        );
  const [direction, beyond] = order.latestFirst ? [raw('DESC'), raw('<')] : [raw('ASC'), raw('>')];
  // The states that are listed earliest first are those of unfinished tasks.
  const open = !order.latestFirst;

  const pageOf = ({ rows, indexed }: Source): Sql => {
    const time = order.time && raw(indexed ? 'due_at' : order.time);
    const onward = !last
      ? // A task that has been cleaned up has no time any more, and default ids are in order of time too.
        after !== undefined && sql`event_id ${beyond} ${after}`
      : !time
        ? sql`position ${beyond} ${last.position}::bigint`
        : last.time !== null &&
          sql`(${time}, position) ${beyond} (${last.time}::bigint, ${last.position}::bigint)`;
    return sql`(
      SELECT event_id, seq, position, state, claim, schedule_at, ${time ?? raw('created_at')} AS time
      FROM (${rows}) task WHERE ${allOf(condition, onward, open && sql`NOT ${isCancelPending(consumer, sql`task.seq`)}`)}
      ORDER BY ${time ? sql`${time} ${direction},` : raw('')} position ${direction} LIMIT ${limit}::integer)`;
  };
  const sorted = sql`ORDER BY ${order.time ? sql`time ${direction},` : raw('')} position ${direction}`;
  const find = (sources: Source[]): Promise<FoundTask[]> =>
    read(sql`
      SELECT event_id, time, state = ${AVAILABLE} AND schedule_at > ${now} AS scheduled,
        ${recovering(consumer)} AS recovering,
        event.*
      FROM (SELECT * FROM (${join(sources.map(pageOf), ' UNION ALL ')}) task ${sorted} LIMIT ${limit}::integer) task
      LEFT JOIN LATERAL (
        SELECT event.key, ${previewColumns} FROM ${consumer.stream.table} event WHERE seq = task.seq OFFSET 0) event ON true
      ${sorted}`);

  if (state !== undefined && state !== TaskState.Completed) return find(sourcesOf(request, state));
  const only = state === undefined ? sql`true` : sql`state = ${COMPLETED}`;
  const recent = await find([ofLatestEvents(consumer, only, last?.position, EVENTS_PER_TASK * limit)]);
  return recent.length === limit ? recent : find([{ rows: sql`${wholeTable(consumer)} WHERE ${only}` }]);
}

function recovering(consumer: ConsumerRef): Sql {
  return sql`(state = ${raw(TaskState.Running)} AND NOT EXISTS (
    SELECT FROM ${claimsOf(consumer)} AND token = task.claim AND NOT ${workerIsLost(consumer.tables)}))`;
}

/** A claim overwrites when a task was due. A list that went on from the new time would miss tasks, so it starts again. */
function keepsItsTime({ consumer, state, scheduled }: PageRequest): Sql {
  if (state === TaskState.Retryable) return sql`state = ${raw(state)}`;
  if (state !== TaskState.Available) return sql`true`;
  return scheduled ? sql`state = ${AVAILABLE}` : sql`state = ${AVAILABLE} OR ${recovering(consumer)}`;
}

/** Reads the table whatever scans the planner is held to. */
function wholeTable({ table }: ConsumerRef): Sql {
  return sql`SELECT * FROM ${table} TABLESAMPLE SYSTEM (100)`;
}

/** As in the stats, a task that waits to be recovered is available and not running. */
function sourcesOf({ consumer, scheduled }: PageRequest, state: TaskState): Source[] {
  const { table, tables } = consumer;
  const lane = (condition: Sql): Source => ({
    rows: sql`SELECT * FROM ${table} WHERE ${condition}`,
    indexed: ORDERS[state].time === 'schedule_at',
  });
  if (state === TaskState.Running)
    return [{ rows: claimedTasks(consumer, sql`${claimsOf(consumer)} AND NOT ${workerIsLost(tables)}`) }];
  if (state === TaskState.Cancelled) return [lane(inLane(CANCELLED)), { rows: pendingCancels(consumer) }];
  if (state !== TaskState.Available) return [lane(inLane(raw(state)))];
  if (scheduled) return [lane(sql`${inLane(AVAILABLE)} AND due_at > ${now}`)];
  return [
    lane(allOf(inLane(AVAILABLE), scheduled === false && sql`due_at <= ${now}`)),
    lane(abandoned),
    { rows: lostTasks(consumer) },
    { rows: inLineAtKeys(consumer) },
  ];
}

/** The cancels that are only noted so far, with those columns of a task that lists and filters read. */
function pendingCancels(consumer: ConsumerRef): Sql {
  return sql`
    SELECT event_id, seq, seq AS position, subject::text, ${CANCELLED}::smallint AS state, NULL::uuid AS claim,
      NULL::jsonb AS attempted_error, made_at AS schedule_at, made_at AS finalized_at, made_at AS updated_at
    FROM (
      SELECT event_id, seq, min(made_at) AS made_at FROM ${consumer.own('pending_changes')} AND change = 'cancel' GROUP BY 1, 2
    ) note, LATERAL (SELECT subject FROM ${consumer.stream.table} WHERE seq = note.seq OFFSET 0) event
    WHERE (SELECT ${unfinished} FROM ${currentTask(consumer, sql`note.event_id`, sql`note.seq`)}) IS NOT FALSE`;
}

function inLineAtKeys(consumer: ConsumerRef): Sql {
  const { table } = consumer;
  return sql`
    WITH waiting AS (${tasksWaitingForKeys(consumer, FEW)} LIMIT ${raw(FEW)}), size AS (
      SELECT (SELECT count(*) FROM waiting) < ${raw(FEW)}
        AND (SELECT count(*) FROM (SELECT FROM ${table} WHERE ${restingInLine} LIMIT ${raw(FEW)}) holder) < ${raw(FEW)} AS few)
    SELECT * FROM ${table} WHERE (SELECT few FROM size) AND event_id = ANY (ARRAY(SELECT event_id FROM waiting))
    UNION ALL
    ${wholeTable(consumer)} WHERE NOT (SELECT few FROM size) AND state = ${AVAILABLE} AND lane IS NULL`;
}

/**
 * The tasks of the last `width` events before a position. There are none if that could miss one: when some of
 * those events have been deleted, or a replay has left tasks ahead of the consumer.
 */
function ofLatestEvents(consumer: ConsumerRef, only: Sql, before: number | undefined, width: number): Source {
  return {
    rows: sql`
      WITH span AS MATERIALIZED (
        SELECT greatest(through - ${width}::bigint, 0) AS after, through FROM (
          SELECT least(position, ${before}::bigint - 1) AS through FROM (${consumer.row}) consumer
          WHERE (skip_through > position) IS NOT TRUE) reached
      ), latest AS MATERIALIZED (
        SELECT id::text FROM span, LATERAL (${consumer.log.events(sql`span.after`, sql`span.through`)}) event
      )
      SELECT * FROM ${consumer.table}
      WHERE (SELECT count(*) FROM latest) = (SELECT through - after FROM span)
        AND event_id = ANY (ARRAY(SELECT id FROM latest)) AND position > (SELECT after FROM span) AND ${only}`,
  };
}
