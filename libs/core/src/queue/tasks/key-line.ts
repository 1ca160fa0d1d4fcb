// The line at each key of an ordered consumer. Tasks join at the back, with a rising `line` number. The first
// holds the key and the others wait. A holder that leaves keeps its number, so that an ack changes no index.
import { raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { AVAILABLE, HOLDS_KEY, RETRYABLE, RUNNING, WAITS_FOR_KEY } from './task.js';

export const LINES_PER_REVISION: Sql = raw(65_536);

// Under `keyConcurrency` the numbers are negative, so that they never mix with those of `ordered`. The tasks that
// have started have the lowest. Then come those that may start, by priority, and then those that wait, also in log order.
export const HOLDERS_LINE: Sql = raw(`(${-(2n ** 62n)})`);

export function readyLine(rank: Sql): Sql {
  return sql`(${HOLDERS_LINE} + ${rank})`;
}

/** How many tasks of the key may start and are at least this urgent, counted up to `most`. */
export function readyAt(consumer: ConsumerRef, key: Sql, rank: Sql, most: Sql): Sql {
  return sql`(
    SELECT count(*) FROM (
      SELECT FROM ${consumer.table} ready
      WHERE ready.key = ${key} AND ready.line > ${HOLDERS_LINE} AND ready.line <= ${readyLine(rank)} AND ready.key_turn = ${HOLDS_KEY}
      LIMIT ${most}) ready)`;
}

export function rankOfWaiting(line: Sql): Sql {
  return sql`((${line} - ${HOLDERS_LINE}) >> 52)`;
}

export function waitingLine(rank: Sql, position: Sql): Sql {
  return sql`(${HOLDERS_LINE} + (${rank})::bigint * ${raw(2 ** 52)} + ${position})`;
}

/** A number behind every one given so far. The statement must raise the revision of `consumer`. */
export function lineNumber(ordinal: Sql): Sql {
  return sql`((SELECT revision FROM consumer) * ${LINES_PER_REVISION} + ${ordinal})`;
}

/** The SET clause for the consumer's row that a statement must have if it may have made a task wait. */
export function noteWaiting(anyWaits: Sql): Sql {
  return sql`unqueued_from = CASE WHEN ${anyWaits} THEN ${lineNumber(LINES_PER_REVISION)} ELSE unqueued_from END`;
}

/** Whether a place at the key is kept for a task that cannot take it yet. */
export function isReserved(consumer: ConsumerRef, key: Sql): Sql {
  return sql`EXISTS (SELECT FROM ${consumer.own('reserved_places')} AND key = ${key})`;
}

/** The SET clause that gives a waiting task its key. To wait it had to be Available, so it gets its own state back. */
export const gettingKey: Sql = sql`
  key_turn = ${HOLDS_KEY},
  state = CASE WHEN state <> ${AVAILABLE} THEN state WHEN suspect THEN ${RUNNING} WHEN retry_count > 0 THEN ${RETRYABLE} ELSE state END`;

/** The SET clause that makes a task wait for its key, which takes it out of the index that claims read. */
export function waitingAt(key: Sql, line: Sql): Sql {
  return sql`key = ${key}, line = ${line}, key_turn = ${WAITS_FOR_KEY}, state = ${AVAILABLE}, claim = NULL`;
}

/** A task's row has its key only if it was made for a line. */
export function keyOf(consumer: ConsumerRef, task: Sql): Sql {
  return sql`coalesce(${task}.key, (SELECT key::text FROM ${consumer.stream.table} WHERE seq = ${task}.seq))`;
}

/** The `key_turn` of a task that joins a line, given its `rank` among those of its key that join with it. */
export function turnOnJoining(consumer: ConsumerRef, key: Sql, rank: Sql, reserved: boolean): Sql {
  return sql`
    CASE WHEN ${rank} > 1 OR ${reserved ? isReserved(consumer, key) : sql`false`} OR (
      SELECT key_turn IS NOT NULL FROM ${consumer.table} last WHERE last.key = ${key} AND line IS NOT NULL ORDER BY line DESC LIMIT 1
    ) THEN ${WAITS_FOR_KEY} ELSE ${HOLDS_KEY} END`;
}

/** The SET clause that takes a task out of its line, unless `stays`. One that was only waiting leaves no trace. */
export function leavingLine(stays: Sql = sql`false`): Sql {
  return sql`
    key_turn = CASE WHEN ${stays} THEN key_turn END,
    line = CASE WHEN ${stays} OR key_turn IS DISTINCT FROM ${WAITS_FOR_KEY} THEN line END`;
}

/** What `freeKeys` needs from the RETURNING of an UPDATE, and of a DELETE. */
export const placeLeft: Sql = sql`key, CASE WHEN key_turn IS NULL THEN line END AS line`;
export const placeDeleted: Sql = sql`key, CASE WHEN key_turn = ${HOLDS_KEY} THEN line END AS line`;

/**
 * Notes the places that holders have left, in the statement that made them leave. A later claim passes the keys
 * on. So an ack in the app's transaction needs no lock, and a crash cannot strand a key.
 */
export function freeKeys(consumer: ConsumerRef, places: Sql): Sql {
  return sql`
    INSERT INTO ${consumer.tables.freedKeys} (consumer_number, keys, lines)
    SELECT ${raw(consumer.number)}, array_agg(key), array_agg(line) FROM ${places} WHERE line IS NOT NULL HAVING count(*) > 0`;
}

export function freedKeysOf(consumer: ConsumerRef): Sql {
  return sql`${consumer.tables.freedKeys} WHERE consumer_number = ${raw(consumer.number)}`;
}

/** The tasks in line behind `place`, which has a key and a line. */
export function behind(consumer: ConsumerRef, place: Sql): Sql {
  return sql`${consumer.table} WHERE key = ${place}.key AND line > ${place}.line AND key_turn IS NOT NULL`;
}
