import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { binaryArray } from '../database/binary.js';
import { nothing, now, type Sql, sql } from '../database/sql.js';
import { tasksOfEvents } from './find-tasks.js';
import { freeKeys, placeLeft } from './key-line.js';
import { claimedTasks, claimsOf, claimsWith } from './open-claims.js';
import { withError } from './task-sql.js';
import { AVAILABLE, CANCELLED, COMPLETED, DISCARDED, type Failure, RUNNING, TaskState } from './task.js';

/** What becomes of a Running task. The state Running leaves it, unclaimed, to the visibility role. */
export interface Outcome {
  state: TaskState;
  delay?: number;
  error?: Failure;
  spendsRetry?: boolean;
  /** No handler saw it, so it does not count as a delivery. */
  unstarted?: boolean;
}

export const COMPLETE: Outcome = { state: TaskState.Completed };
export const HAND_BACK: Outcome = { state: TaskState.Available, unstarted: true };

/** The tasks that one claim took, and what must be known to settle them. */
export interface Fence {
  token: string;
  ordered: 'continue' | 'block' | null;
  /** Some of them hold a key. */
  keyed: boolean;
}

/** `refused` has the indexes of the tasks that the claim no longer held, and is null if it held them all. */
export interface SettledRow {
  refused: number[] | null;
}

function idArray(eventIds: readonly string[]): Sql {
  return sql`${binaryArray('text', eventIds)}::text[]`;
}

/** Every settlement goes through this condition, so a worker that lost its claim changes nothing. */
function heldBy(token: string, eventIds: Sql): Sql {
  return sql`event_id = ANY (${eventIds}) AND state = ${RUNNING} AND claim = ${token}::uuid`;
}

/** A row that is locked is in an open `ack({ tx })`, which must not keep the others waiting. */
function heldAndUnlocked(consumer: ConsumerRef, token: string, eventIds: Sql): Sql {
  return heldBy(
    token,
    sql`ARRAY(SELECT event_id FROM ${consumer.table} WHERE ${heldBy(token, eventIds)} FOR UPDATE SKIP LOCKED)`,
  );
}

/** Runs an update of the tasks in `given`, and answers with a SettledRow. */
function reporting(
  consumer: ConsumerRef,
  keyed: boolean,
  eventIds: readonly string[],
  update: (given: Sql) => Sql,
): Sql {
  return sql`
    WITH given AS (SELECT ${idArray(eventIds)} AS ids),
    settled AS (${update(sql`(SELECT ids FROM given)::text[]`)} RETURNING event_id ${keyed ? sql`, ${placeLeft}` : nothing})
    ${keyed ? sql`, freed AS (${freeKeys(consumer, sql`settled`)})` : nothing}
    SELECT CASE WHEN (SELECT count(*) FROM settled) < cardinality(ids) THEN (
      SELECT json_agg(place - 1) FROM unnest(ids) WITH ORDINALITY AS wanted (id, place)
      WHERE id NOT IN (SELECT event_id FROM settled)) END AS refused
    FROM given`;
}

/** The common outcome changes no indexed column, so PostgreSQL updates the row within its page and no index. */
export function completeTasks(consumer: ConsumerRef, fence: Fence, eventIds: readonly string[]): Sql {
  return reporting(
    consumer,
    fence.keyed,
    eventIds,
    (given) => sql`
    UPDATE ${consumer.table}
    SET state = ${COMPLETED}, finalized_at = (SELECT ${now}), updated_at = (SELECT ${now}), key_turn = NULL
    WHERE ${heldBy(fence.token, given)}`,
  );
}

/** `outcomes` is keyed by event id. */
export function settleTasks(
  consumer: ConsumerRef,
  fence: Fence,
  outcomes: ReadonlyMap<string, Outcome>,
): Sql {
  // The setting may have been loosened since the claim, and then nothing would free the key.
  const blocks =
    fence.ordered === 'block' ? sql`(SELECT ordered = 'block' FROM (${consumer.row}) consumer)` : sql`false`;
  return reporting(
    consumer,
    fence.keyed,
    [...outcomes.keys()],
    (given) => sql`
    UPDATE ${consumer.table} task
    SET (state, claim, schedule_at, finalized_at, attempt_count, retry_count, attempted_error, key_turn) = (
      SELECT next.state,
        CASE WHEN next.state <> ${RUNNING} THEN claim END,
        ${now} + coalesce(nullif(next.delay, 0) + 1, 0),
        CASE WHEN next.state IN (${DISCARDED}, ${CANCELLED}) THEN ${now} END,
        attempt_count - (next.unstarted IS TRUE)::integer,
        retry_count + (next."spendsRetry" IS TRUE)::integer,
        CASE WHEN next.error IS NULL THEN attempted_error ELSE ${withError(sql`next.error`)} END,
        CASE WHEN next.state > 0 OR (next.state = ${DISCARDED} AND ${blocks}) THEN key_turn END
      FROM jsonb_to_record(${JSON.stringify(Object.fromEntries(outcomes))}::jsonb -> task.event_id)
        AS next (state smallint, delay bigint, error jsonb, "spendsRetry" boolean, unstarted boolean)
    ), suspect = false, updated_at = ${now}
    WHERE ${heldAndUnlocked(consumer, fence.token, given)}`,
  );
}

/** Keeps the tasks for at least `duration` more. */
export function extendClaim(
  consumer: ConsumerRef,
  token: string,
  duration: number,
  eventIds: readonly string[],
): Sql {
  return reporting(
    consumer,
    false,
    eventIds,
    (given) => sql`
    UPDATE ${consumer.table} SET schedule_at = greatest(schedule_at, ${now} + ${Math.ceil(duration)}::bigint), updated_at = ${now}
    WHERE ${heldAndUnlocked(consumer, token, given)}`,
  );
}

/** Which of these tasks the claim has settled already. It tells a lost reply from a lost claim. */
export function settledEarlier(consumer: ConsumerRef, token: string, eventIds: readonly string[]): Sql {
  return sql`
    SELECT event_id FROM (${tasksOfEvents(consumer, idArray(eventIds))}) task
    WHERE claim = ${token}::uuid AND state NOT IN (${RUNNING}, ${CANCELLED})`;
}

/** Hands back whatever a claim took, when its answer never came. */
export function releaseClaim(consumer: ConsumerRef, token: string): Sql {
  return sql`
    UPDATE ${consumer.table}
    SET state = CASE WHEN suspect THEN ${RUNNING} ELSE ${AVAILABLE} END, claim = NULL,
      schedule_at = ${now}, attempt_count = attempt_count - 1, updated_at = ${now}
    WHERE ${heldBy(token, sql`(SELECT event_ids FROM ${claimsOf(consumer)} AND token = ${token}::uuid)::text[]`)}`;
}

/** Each task that these claims still hold, as its claim's token, a space and its event id. */
export function heldTasks(consumer: ConsumerRef, tokens: readonly string[]): Sql {
  const claims = claimsWith(consumer, tokens);
  return sql`SELECT concat(claim, ' ', event_id) AS task FROM (${claimedTasks(consumer, claims)}) task`;
}
