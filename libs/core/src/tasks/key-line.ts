// The line at each key of an ordered consumer. Tasks join at the back, with a rising `line` number. The first
// holds the key and the others wait. A holder that leaves keeps its number, so that an ack changes no index.
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { raw, type Sql, sql } from '../database/sql.js';
import { HOLDS_KEY, WAITS_FOR_KEY } from './task.js';

const LINES_PER_REVISION = 65_536;

/** A number behind every one given so far. The statement must raise the revision of `consumer`. */
export function lineNumber(ordinal: Sql): Sql {
  return sql`((SELECT revision FROM consumer) * ${raw(LINES_PER_REVISION)} + ${ordinal})`;
}

/** The SET clause for the consumer's row that a statement must have if it may have made a task wait. */
export function noteWaiting(anyWaits: Sql): Sql {
  return sql`unqueued_from = CASE WHEN ${anyWaits} THEN ${lineNumber(raw(LINES_PER_REVISION))} ELSE unqueued_from END`;
}

/** The `key_turn` of a task that joins a line, given its `rank` among those of its key that join with it. */
export function turnOnJoining(consumer: ConsumerRef, key: Sql, rank: Sql): Sql {
  return sql`
    CASE WHEN ${rank} > 1 OR (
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
