import { type Late, nothing, now, raw, type Sql, sql } from '../../database/sql.js';
import type { SubjectFilter } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { among } from '../tasks/find-tasks.js';
import { openClaim } from '../tasks/open-claims.js';
import { anyPending } from '../tasks/pending-changes.js';
import { RUNNING } from '../tasks/task.js';
import type { ClaimShape } from './claim-shape.js';

/** A subscriber's request for work. The statements that serve one run under the consumer's lock. */
export interface ClaimRequest {
  consumer: ConsumerRef;
  shape: ClaimShape;
  /** A subscriber runs only the subjects that it declared. */
  filter: SubjectFilter;
  /** Its handler takes the whole claim in one call. */
  batch: boolean;
  /** Never used again. Every settlement must show it. */
  token: Late;
  workerId: string;
  limit: Late;
  /** Only a claim of a single task may exceed this. */
  bytes: Late;
  /** How many positions of the log to look at. */
  width: Late;
  /** With fewer events than this ready to run, take nothing and let more gather. */
  minimum: Late;
}

/** What the statement that claims answers. */
export interface ClaimRow {
  now: number;
  /** There are pending changes. A statement that sees an event also sees those that were committed with it. */
  pending: boolean;
}

export function claimColumns({ consumer }: ClaimRequest, time: Sql = now): Sql {
  return sql`${time} AS now, ${anyPending(consumer)} AS pending`;
}

/** How long a claimed task may wait in memory for a handler, before it is handed back. */
export const MAX_WAIT = 1000;

/**
 * What a claim lasts beyond `visibilityTimeout`: its way here, its wait for a handler, and the report
 * of its timeout. So a started handler always has its full time.
 */
export const CLAIM_SLACK = 3 * MAX_WAIT;

/** The consumer's row, unless it is paused or has another shape. The fragments below expect it as `consumer`. */
export function activeConsumer({ consumer, shape }: ClaimRequest): Sql {
  return sql`${consumer.row} AND NOT paused AND (ordered IS NULL) = ${raw(String(shape.ordered === null))}
    AND (SELECT version FROM ${consumer.own('consumer_controls')}) = ${shape.version}::bigint`;
}

/** A number that a statement leaves for the later ones of its transaction. It is NULL if none has. */
export interface Variable {
  value: Sql;
  set(value: Sql): Sql;
}

function variable(name: string): Variable {
  const quoted = raw(`'kanthorq.${name}'`);
  return {
    value: sql`(SELECT nullif(current_setting(${quoted}, true), '')::bigint)`,
    set: (value) => sql`set_config(${quoted}, (${value})::text, true)`,
  };
}

/** The pull goes no further than this position. */
export const ceiling: Variable = variable('ceiling');
/** The tasks that were due by this time have joined their keys' lines, and no others may start. */
export const linedUpTo: Variable = variable('lined_up_to');

/** The time by which an Available task must be due to start. */
export function dueBy({ consumer, shape }: ClaimRequest): Sql {
  if (!shape.limits.debounce) return sql`(SELECT ${now} FROM consumer)`;
  // An unread event may yet supersede a task, so time stands at the first of those.
  const { log } = consumer;
  return sql`(
    SELECT least(${now}, (
      SELECT min(event.created_at) FROM (${log.span(sql`consumer.position`, 1)}) span,
        LATERAL (${log.events(sql`span.after`, sql`span.through`)}) event))
    FROM consumer)`;
}

/** A task whose place is reserved gets it before it runs again. */
export function unreserved({ consumer, shape }: ClaimRequest): Sql {
  return shape.reserved
    ? sql`event_id <> ALL (ARRAY(SELECT event_id FROM ${consumer.own('reserved_places')}))`
    : sql`true`;
}

export const claimDeadline: Sql = sql`(SELECT ${now} + visibility_timeout + ${raw(CLAIM_SLACK)} FROM consumer)`;

/** The SET clause that counts the tasks of the claim in the CTE `opened`. */
export const tally: Sql = sql`deliveries = deliveries + coalesce((SELECT size FROM opened), 0)`;

/** CTEs that claim the existing tasks which `rows` names by `row_id`. */
export function claiming(request: ClaimRequest, rows: Sql, alsoSet?: Sql): Sql {
  return sql`
    claimed AS (
      UPDATE ${request.consumer.table} task
      SET state = ${RUNNING}, claim = ${request.token}::uuid, schedule_at = ${claimDeadline}, attempt_count = attempt_count + 1,
        attempted_at = (SELECT ${now}), updated_at = (SELECT ${now}) ${alsoSet ? sql`, ${alsoSet}` : nothing}
      WHERE ${among(rows)} RETURNING event_id, seq
    ), opened AS (${openClaim(request, sql`claimed`)} RETURNING size
    ), tallied AS (${request.consumer.update(tally, sql`EXISTS (SELECT FROM opened)`)})`;
}

/** What `fitting` needs of a task. Its `size` is what it takes in memory. */
export const candidateColumns: Sql = sql`
  ctid AS row_id, retry_count, size + coalesce(octet_length(attempted_error::text), 0) AS size`;

/** The first of `candidates` that fit the request. */
export function fitting(
  request: ClaimRequest,
  candidates: Sql,
  limit: Sql = sql`${request.limit}::integer`,
): Sql {
  return sql`(
    SELECT * FROM (
      SELECT *, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS bytes_before
      FROM ${request.batch ? oneBatch(request, candidates) : candidates}) sized
    WHERE bytes_before = 0 OR bytes_before + size <= ${request.bytes}::bigint LIMIT ${limit}) fitting`;
}

/**
 * Tasks that have failed go in smaller batches with each retry, and have their last one alone. So an event that
 * fails every batch which holds it ends by itself.
 */
function oneBatch({ limit }: ClaimRequest, candidates: Sql): Sql {
  return sql`(
    SELECT * FROM (
      SELECT *, row_number() OVER () AS batch_place, count(*) OVER () AS alike FROM (
        SELECT *, first_value(retry_count) OVER () AS retries FROM ${candidates}) candidate
      WHERE retry_count = retries
    ) alike
    WHERE retries = 0 OR batch_place = 1 OR (retries < (SELECT attempt_max FROM consumer)
      AND batch_place <= ceil(least(alike / 2.0, ${limit}::integer / 4 ^ least(retries, 10))))) batch`;
}
