import { join, nothing, raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { behind, freedKeysOf, HOLDERS_LINE } from './key-line.js';
import { claimedTasks } from './open-claims.js';
import { AVAILABLE, CANCELLED, DISCARDED, HOLDS_KEY, RETRYABLE, RUNNING, TaskState } from './task.js';

/** Matches the index of the tasks that are at rest in a state. They are in order of `due_at`. */
export function inLane(state: Sql): Sql {
  return sql`lane = ${state}`;
}

/** Running tasks that lost their worker, and await the visibility role. */
export const abandoned: Sql = inLane(RUNNING);

/** The tasks of these events. */
export function tasksOfEvents(consumer: ConsumerRef, eventIds: Sql, locking: Sql = nothing): Sql {
  return sql`SELECT ctid AS row_id, * FROM ${consumer.table} WHERE event_id = ANY (${eventIds}) ${locking}`;
}

/** Matches the rows that `rows` names by `row_id`. */
export function among(rows: Sql): Sql {
  return sql`ctid = ANY (ARRAY(SELECT row_id FROM ${rows}))`;
}

const COLUMNS = raw('event_id, seq, schedule_at');

/** Matches the index of the tasks at rest that are in a key's line, or have held a key. */
export const restingInLine: Sql = sql`lane IS NOT NULL AND line IS NOT NULL`;

/** The places of the tasks that hold a key without running. With `depth`, only so far into each state. */
function restingHolders({ table }: ConsumerRef, depth?: number): Sql {
  const select = sql`SELECT key, line, key_turn FROM ${table}`;
  const front = (state: Sql): Sql =>
    sql`(${select} WHERE ${inLane(state)} ORDER BY due_at LIMIT ${depth}::integer)`;
  const resting =
    depth === undefined
      ? sql`${select} WHERE ${restingInLine}`
      : join([AVAILABLE, RUNNING, RETRYABLE, DISCARDED, CANCELLED].map(front), ' UNION ALL ');
  return sql`SELECT key, line FROM (${resting}) task WHERE key_turn = ${HOLDS_KEY}`;
}

/** Each is behind a holder that is running, is at rest, or has just left. `depth` bounds the search for those at rest. */
export function tasksWaitingForKeys(consumer: ConsumerRef, depth?: number, condition: Sql = sql`true`): Sql {
  return sql`
    SELECT task.* FROM (
      SELECT key, min(line) AS line FROM (
        SELECT key, line FROM (${claimedTasks(consumer)}) task WHERE key_turn = ${HOLDS_KEY}
        UNION ALL
        ${restingHolders(consumer, depth)}
        UNION ALL
        SELECT unnest(keys), unnest(lines) FROM ${freedKeysOf(consumer)}
        UNION ALL
        SELECT key, ${HOLDERS_LINE} FROM ${consumer.own('reserved_places')}
      ) holder GROUP BY key
    ) place, LATERAL (
      SELECT ${COLUMNS} FROM ${behind(consumer, sql`place`)} AND state = ${AVAILABLE} AND key_turn <> ${HOLDS_KEY} AND ${condition} OFFSET 0
    ) task`;
}

/** The `event_id`, `seq` and `schedule_at` of the tasks in a state. Only Completed ones take a scan of the table. */
export function tasksInState(consumer: ConsumerRef, state: TaskState, depth?: number): Sql {
  const select = sql`SELECT ${COLUMNS} FROM`;
  const atRest = sql`${select} ${consumer.table} WHERE ${inLane(raw(state))}`;
  switch (state) {
    case TaskState.Completed:
      return sql`${select} ${consumer.table} WHERE state = ${raw(state)}`;
    case TaskState.Running:
      return sql`${atRest} UNION ALL ${select} (${claimedTasks(consumer)}) task`;
    case TaskState.Available:
      return sql`${atRest} UNION ALL ${tasksWaitingForKeys(consumer, depth)}`;
    default:
      return atRest;
  }
}
