import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { type Late, nothing, now, type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { among } from '../tasks/find-tasks.js';
import { openClaim } from '../tasks/open-claims.js';
import { RUNNING } from '../tasks/task.js';

/** A subscriber's request for work. A statement that serves one runs under the consumer's lock, and returns `now`. */
export interface ClaimRequest {
  consumer: ConsumerRef;
  /** A subscriber runs only the subjects that it declared. */
  filter: SubjectFilter;
  /** Never used again. Every settlement must show it. */
  token: Late;
  workerId: string;
  limit: Late;
  /** Only a claim of a single task may exceed this. */
  bytes: Late;
}

/** How long a claimed task may wait in memory for a handler, before it is handed back. */
export const MAX_WAIT = 1000;

/**
 * What a claim lasts beyond `visibilityTimeout`: its trip here, its wait for a handler, and the report
 * of its timeout. So a started handler always has its full time.
 */
export const CLAIM_SLACK = 3 * MAX_WAIT;

/** The consumer's row unless it is paused. The fragments below expect it as `consumer`. */
export function activeConsumer({ consumer }: ClaimRequest): Sql {
  return sql`${consumer.row} AND NOT paused`;
}

export const claimDeadline: Sql = sql`(SELECT ${now} + visibility_timeout + ${CLAIM_SLACK}::integer FROM consumer)`;

/** The SET clause that counts the tasks of the claim in the CTE `opened`. */
export const tally: Sql = sql`deliveries = deliveries + coalesce((SELECT size FROM opened), 0)`;

/** CTEs that claim the existing tasks which `rows` names by `row_id`, and raise the consumer's revision. */
export function claiming(
  request: ClaimRequest,
  rows: Sql,
  alsoSet: { task?: Sql; consumer?: Sql } = {},
): Sql {
  const and = (clause: Sql | undefined): Sql => (clause ? sql`, ${clause}` : nothing);
  return sql`
    claimed AS (
      UPDATE ${request.consumer.table}
      SET state = ${RUNNING}, claim = ${request.token}::uuid, schedule_at = ${claimDeadline}, attempt_count = attempt_count + 1,
        attempted_at = (SELECT ${now}), updated_at = (SELECT ${now}) ${and(alsoSet.task)}
      WHERE ${among(rows)} RETURNING event_id, seq
    ), opened AS (${openClaim(request, sql`claimed`)} RETURNING size
    ), tallied AS (${request.consumer.update(sql`${tally} ${and(alsoSet.consumer)}`)})`;
}

/** What a task takes in memory. */
export const taskSize: Sql = sql`size + coalesce(octet_length(attempted_error::text), 0)`;

/** The first of `candidates`, which have a `size`, that fit the request. */
export function fitting({ limit, bytes }: ClaimRequest, candidates: Sql): Sql {
  return sql`(
    SELECT * FROM (SELECT *, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS bytes_before FROM ${candidates}) sized
    WHERE bytes_before = 0 OR bytes_before + size <= ${bytes}::bigint LIMIT ${limit}::integer) fitting`;
}
