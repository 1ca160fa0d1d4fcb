// A delayed or resumed task is in its key's line from the moment that it is due. Its row says so only later,
// so whatever adds to the lines, or takes from them, first lets the tasks join that have become due.
import { raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { updateControls } from '../consumers/controls.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import { inLane } from '../tasks/find-tasks.js';
import { keyOf, lineNumber, noteWaiting, turnOnJoining } from '../tasks/key-line.js';
import { AVAILABLE, HOLDS_KEY } from '../tasks/task.js';
import { activeConsumer, ceiling, type ClaimRequest, dueBy, linedUpTo, unreserved } from './claim-request.js';

export interface JoinRow {
  /** How many got their key at once. */
  holders: number;
  /** It stopped before it had seen all that is due. */
  more: boolean;
}

/** It goes on from where the last one stopped. Until it has caught up, it keeps a pull that follows from moving. */
export function joinLines(request: ClaimRequest): Statement<JoinRow> {
  const { consumer, shape } = request;
  const turn = turnOnJoining(
    consumer,
    sql`seen.key`,
    sql`row_number() OVER (PARTITION BY key ORDER BY place)`,
    shape.reserved,
  );
  const full = sql`(SELECT count(*) = ${raw(MAX_PULL)} FROM seen)`;
  const last = sql`SELECT due_at, position FROM seen ORDER BY place DESC LIMIT 1`;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), mark AS MATERIALIZED (
      SELECT joined_due_at, joined_position, ${dueBy(request)} AS time FROM ${consumer.own('consumer_controls')}
    ), seen AS MATERIALIZED (
      SELECT *, row_number() OVER () AS place FROM (
        SELECT ctid AS row_id, due_at, position,
          CASE WHEN key_turn IS NULL AND ${unreserved(request)} THEN ${keyOf(consumer, sql`task`)} END AS key
        FROM ${consumer.table} task
        WHERE ${inLane(AVAILABLE)} AND due_at <= (SELECT time FROM mark)
          AND (due_at, position) > ((SELECT joined_due_at FROM mark), (SELECT joined_position FROM mark))
        ORDER BY due_at, position LIMIT ${raw(MAX_PULL)}) task
    ), joining AS MATERIALIZED (
      SELECT row_id, key, ${lineNumber(sql`place`)} AS line, ${turn} AS key_turn FROM seen WHERE key IS NOT NULL
    ), joined AS (
      UPDATE ${consumer.table} task SET key = joining.key, line = joining.line, key_turn = joining.key_turn
      FROM joining WHERE task.ctid = joining.row_id
    ), raised AS (
      ${consumer.update(noteWaiting(sql`true`), sql`EXISTS (SELECT FROM joining)`)}
    ), reached AS MATERIALIZED (
      SELECT * FROM (${last}) last WHERE ${full} UNION ALL SELECT time, 0 FROM mark WHERE NOT ${full}
    ), marked AS (
      ${updateControls(consumer, sql`(joined_due_at, joined_position) = (SELECT * FROM reached)`, sql`EXISTS (SELECT FROM seen)`)}
    )
    SELECT (SELECT count(*) FROM joining WHERE key_turn = ${HOLDS_KEY}) AS holders, ${full} AS more,
      ${linedUpTo.set(sql`SELECT coalesce(due_at - ${full}::integer, 0) FROM reached`)},
      ${ceiling.set(sql`CASE WHEN ${full} THEN 0 ELSE least(${ceiling.value}, ${consumer.log.head}) END`)}`;
}

/** Matches a due task that `joinLines` has missed, because the database's clock was put back. */
export function outOfLine({ shape }: ClaimRequest): Sql {
  return shape.ordered === null
    ? sql`false`
    : sql`(state = ${AVAILABLE} AND key IS NOT NULL AND key_turn IS NULL)`;
}

/** The SET clause that makes `joinLines` look again at what is due from `time` on. */
export function rejoiningFrom(time: Sql): Sql {
  return sql`joined_due_at = least(joined_due_at, ${time}), joined_position = 0`;
}

export function rejoinIfAny(consumer: ConsumerRef, candidates: Sql): Sql {
  return updateControls(
    consumer,
    rejoiningFrom(sql`0`),
    sql`EXISTS (SELECT FROM ${candidates} WHERE out_of_line)`,
  );
}
