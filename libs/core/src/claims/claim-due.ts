import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { among, inLane } from '../tasks/find-tasks.js';
import { lineNumber, noteWaiting, turnOnJoining } from '../tasks/key-line.js';
import { AVAILABLE } from '../tasks/task.js';
import { activeConsumer, claiming, type ClaimRequest, fitting, taskSize } from './claim-request.js';

/**
 * Claims the Available or the Retryable tasks that are due. One that has a key and is in no line, because
 * it was delayed or has been resumed, joins its line instead.
 */
export function claimDue(request: ClaimRequest, state: Sql): Sql {
  const { consumer, filter, limit } = request;
  const waiting = noteWaiting(sql`EXISTS (SELECT FROM due WHERE joins_line)`);
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), due AS MATERIALIZED (
      SELECT ctid AS row_id, key, due_at, position, ${taskSize} AS size,
        key IS NOT NULL AND key_turn IS NULL AND (SELECT ordered IS NOT NULL FROM consumer) AS joins_line
      FROM ${consumer.table}
      WHERE ${inLane(state)} AND due_at <= (SELECT ${now} FROM consumer) AND ${filter.condition(sql`subject`)}
      ORDER BY due_at, position LIMIT ${limit}::integer FOR UPDATE SKIP LOCKED
    ), ${claiming(request, fitting(request, sql`due WHERE NOT joins_line`), { consumer: waiting })}, joining AS MATERIALIZED (
      SELECT row_id, ${lineNumber(sql`row_number() OVER (ORDER BY due_at, position)`)} AS line,
        ${turnOnJoining(consumer, sql`due.key`, sql`row_number() OVER (PARTITION BY key ORDER BY due_at, position)`)} AS key_turn
      FROM due WHERE joins_line
    ), joined AS (
      UPDATE ${consumer.table} task
      SET state = ${AVAILABLE}, (line, key_turn) = (SELECT line, key_turn FROM joining WHERE row_id = task.ctid)
      WHERE ${among(sql`joining`)}
    )
    SELECT ${now} AS now, count(*) AS joined FROM joining`;
}

/** Beyond this the filter is not applied, so that far-off tasks of other subjects are never walked. */
const LOOK_AHEAD = 10_000;

/** Milliseconds until the next such task may be due, or NULL if there is none. */
export function dueIn(consumer: ConsumerRef, filter: SubjectFilter, state: Sql): Sql {
  const horizon = sql`${now} + ${raw(LOOK_AHEAD)}`;
  const first = (condition: Sql): Sql => sql`(
    SELECT greatest(due_at, ${now}) - ${now} FROM ${consumer.table}
    WHERE ${inLane(state)} AND ${condition} ORDER BY due_at LIMIT 1)`;
  return sql`coalesce(
    ${first(sql`due_at <= ${horizon} AND ${filter.condition(sql`subject`)}`)}, ${first(sql`due_at > ${horizon}`)})`;
}
