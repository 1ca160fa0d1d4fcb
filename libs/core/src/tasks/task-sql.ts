import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import { AVAILABLE, DISCARDED, RUNNING, TaskState, WAITS_FOR_KEY } from './task.js';

const MAX_ERRORS = 50;

/** `attempted_error` with one more entry, given as jsonb with a message and a stack. */
export function withError(failure: Sql): Sql {
  return sql`(
    CASE WHEN jsonb_array_length(attempted_error) >= ${raw(MAX_ERRORS)} THEN attempted_error - 0
      ELSE coalesce(attempted_error, '[]') END
    || jsonb_build_array(${failure} || jsonb_build_object('at', ${now})))`;
}

/** `attempted_error` with one more entry from the engine itself. */
export function withNote(message: Sql | string): Sql {
  return withError(sql`jsonb_build_object('message', ${message}::text, 'stack', '')`);
}

/** The `key_turn` of a task that is discarded or cancelled, given the consumer's `ordered`. */
export function turnAfterGivingUp(ordered: Sql): Sql {
  return sql`CASE WHEN ${ordered} = 'block' THEN key_turn END`;
}

/** The SET clause that gives up on a task. */
export function discarding(ordered: Sql): Sql {
  return sql`state = ${DISCARDED}, finalized_at = ${now}, updated_at = ${now}, key_turn = ${turnAfterGivingUp(ordered)}`;
}

/**
 * Asks for the line at each `key` of `tasks` to be looked at. Whatever takes a task out of a line, or puts
 * one in without the consumer's lock, does this in the same statement. So an ack in the app's transaction
 * needs no lock, and a crash cannot strand a key.
 */
export function freeKeys(consumer: ConsumerRef, tasks: Sql): Sql {
  return sql`
    INSERT INTO ${consumer.tables.freedKeys} (consumer_number, keys)
    SELECT ${raw(consumer.number)}, array_agg(key) FROM ${tasks} WHERE key IS NOT NULL HAVING count(*) > 0`;
}

/** Matches the index of due tasks. */
export function scheduled(state: Sql): Sql {
  return sql`state = ${state} AND key_turn IS DISTINCT FROM ${WAITS_FOR_KEY}`;
}

/** Running tasks that lost their worker, and await the visibility role. */
export const abandoned: Sql = sql`state = ${RUNNING} AND claim IS NULL`;

/** The tasks in one state, each found through an index. */
export function tasksInState(consumer: ConsumerRef, state: TaskState): Sql {
  const { table } = consumer;
  const literal = raw(state);
  if (state === TaskState.Retryable) return sql`SELECT * FROM ${table} WHERE ${scheduled(literal)}`;
  if (state !== TaskState.Available) return sql`SELECT * FROM ${table} WHERE state = ${literal}`;
  return sql`
    SELECT * FROM ${table} WHERE ${scheduled(AVAILABLE)}
    UNION ALL SELECT * FROM ${table} WHERE key_turn = ${WAITS_FOR_KEY} AND state = ${AVAILABLE}`;
}

/** The tasks of these events. Each is looked up alone, so that no other index can tempt the planner. */
export function tasksOfEvents(consumer: ConsumerRef, eventIds: Sql, locking: Sql = raw('')): Sql {
  return sql`
    SELECT task.* FROM unnest(${eventIds}) AS wanted (id),
    LATERAL (SELECT ctid AS row_id, * FROM ${consumer.table} WHERE event_id = wanted.id OFFSET 0 ${locking}) task`;
}

/** Matches the rows that `rows` names by `row_id`. */
export function among(rows: Sql): Sql {
  return sql`ctid = ANY (ARRAY(SELECT row_id FROM ${rows}))`;
}
