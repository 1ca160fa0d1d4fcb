import { matchesFilter } from '../../database/matches-filter.js';
import { nothing, now, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { SubjectFilter } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { inLane } from '../tasks/find-tasks.js';
import { AVAILABLE, RETRYABLE } from '../tasks/task.js';
import {
  activeConsumer,
  candidateColumns,
  claimColumns,
  claiming,
  type ClaimRequest,
  type ClaimRow,
  dueBy,
  fitting,
  linedUpTo,
  unreserved,
} from './claim-request.js';
import { outOfLine, rejoinIfAny } from './join-lines.js';

export type DueSource = 'available' | 'retryable';

const STATES: Record<DueSource, Sql> = { available: AVAILABLE, retryable: RETRYABLE };

/** Matches the tasks of a source that may start. In an ordered consumer, `joinLines` must come before the Available ones. */
export function dueFrom(request: ClaimRequest, source: DueSource): Sql {
  const available = request.shape.ordered === null ? dueBy(request) : linedUpTo.value;
  return sql`${inLane(STATES[source])} AND due_at <= (SELECT ${source === 'available' ? available : now} FROM consumer)`;
}

/** Claims the Available or the Retryable tasks that are due. */
export function claimDue(request: ClaimRequest, source: DueSource): Statement<ClaimRow> {
  const { consumer, filter, limit, shape } = request;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), due AS MATERIALIZED (
      SELECT ${candidateColumns}, ${outOfLine(request)} AS out_of_line FROM ${consumer.table}
      WHERE ${dueFrom(request, source)} AND ${matchesFilter(filter, sql`subject`)} AND ${unreserved(request)}
      ORDER BY due_at, position LIMIT ${limit}::integer FOR UPDATE SKIP LOCKED
    ), ${claiming(request, fitting(request, sql`due WHERE NOT out_of_line`))}
    ${shape.ordered === null ? nothing : sql`, rejoining AS (${rejoinIfAny(consumer, sql`due`)})`}
    SELECT ${claimColumns(request)}`;
}

/** Beyond this the filter is not applied, so that far-off tasks of other subjects are never walked. */
const LOOK_AHEAD = 10_000;

/** Milliseconds until the next such task may be due, or NULL if there is none. */
export function dueIn(consumer: ConsumerRef, filter: SubjectFilter, source: DueSource): Sql {
  const horizon = sql`${now} + ${raw(LOOK_AHEAD)}`;
  const first = (condition: Sql): Sql => sql`(
    SELECT greatest(due_at, ${now}) - ${now} FROM ${consumer.table}
    WHERE ${inLane(STATES[source])} AND ${condition} ORDER BY due_at LIMIT 1)`;
  return sql`coalesce(
    ${first(sql`due_at <= ${horizon} AND ${matchesFilter(filter, sql`subject`)}`)}, ${first(sql`due_at > ${horizon}`)})`;
}
