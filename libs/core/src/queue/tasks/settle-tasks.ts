import { binaryArray } from '../../database/binary.js';
import { nothing, now, raw, type Sql, sql } from '../../database/sql.js';
import type { Failure } from '../../support/failure.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { deadLetterColumns, publishDeadLetters } from './dead-letters.js';
import { freeKeys, placeLeft } from './key-line.js';
import { claimedTasks, claimsWith, claimWith } from './open-claims.js';
import { isCancelPending } from './pending-changes.js';
import { withError } from './task-sql.js';
import { AVAILABLE, CANCELLED, COMPLETED, DISCARDED, RUNNING, TaskState } from './task.js';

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

/** `refused` has the indexes of the tasks that were locked or no longer the claim's, and is null if there were none. */
export interface SettledRow {
  refused: number[] | null;
}

export function idArray(eventIds: readonly string[]): Sql {
  return sql`${binaryArray('text', eventIds)}::text[]`;
}

/** Every settlement goes through this condition, so a worker that lost its claim changes nothing. */
export function heldBy(token: string, which: Sql): Sql {
  return sql`${which} AND state = ${RUNNING} AND claim = ${token}::uuid`;
}

/** A row that is locked is in an open `ack({ tx })`, which must not keep the others waiting. */
function heldAndUnlocked(consumer: ConsumerRef, token: string, which: Sql): Sql {
  const unlocked = sql`ARRAY(SELECT event_id FROM ${consumer.table} WHERE ${heldBy(token, which)} FOR UPDATE SKIP LOCKED)`;
  return heldBy(token, sql`event_id = ANY (${unlocked})`);
}

const given = sql`event_id = ANY ((SELECT ids FROM given)::text[])`;

/** Runs an update of the tasks that `given` matches, and answers with a SettledRow. */
function reporting(
  consumer: ConsumerRef,
  eventIds: readonly string[],
  update: Sql,
  { keyed = false, discards = false }: { keyed?: boolean; discards?: boolean },
): Sql {
  return sql`
    WITH given AS (SELECT ${idArray(eventIds)} AS ids),
    settled AS (${update} RETURNING ${discards ? sql`state, ${deadLetterColumns}` : sql`event_id`} ${keyed ? sql`, ${placeLeft}` : nothing})
    ${keyed ? sql`, freed AS (${freeKeys(consumer, sql`settled`)})` : nothing}
    ${discards ? sql`, letters AS (${publishDeadLetters(consumer, sql`settled WHERE state = ${DISCARDED}`)})` : nothing}
    SELECT CASE WHEN (SELECT count(*) FROM settled) < cardinality(ids) THEN (
      SELECT json_agg(place - 1) FROM unnest(ids) WITH ORDINALITY AS wanted (id, place)
      WHERE id NOT IN (SELECT event_id FROM settled)) END AS refused
    FROM given`;
}

/** The common outcome changes no indexed column, so PostgreSQL updates the row within its page and no index. */
export const completion: Sql = sql`
  state = ${COMPLETED}, finalized_at = (SELECT ${now}), updated_at = (SELECT ${now}), key_turn = NULL`;

export function completeTasks(consumer: ConsumerRef, fence: Fence, eventIds: readonly string[]): Sql {
  return reporting(
    consumer,
    eventIds,
    sql`UPDATE ${consumer.table} SET ${completion} WHERE ${heldBy(fence.token, given)}`,
    fence,
  );
}

/** `outcomes` is keyed by event id. `rowId` names the row of a single task. */
export function settleTasks(
  consumer: ConsumerRef,
  fence: Fence,
  outcomes: ReadonlyMap<string, Outcome>,
  rowId?: string,
): Sql {
  // The setting may have been loosened since the claim, and then nothing would free the key.
  const blocks =
    fence.ordered === 'block' ? sql`(SELECT ordered = 'block' FROM (${consumer.row}) consumer)` : sql`false`;
  const which =
    rowId === undefined
      ? heldAndUnlocked(consumer, fence.token, given)
      : heldBy(fence.token, sql`ctid = ${rowId}::tid`);
  // Only in an ordered consumer does a task that will run again keep its key.
  const update = sql`
    UPDATE ${consumer.table} task
    SET (state, claim, schedule_at, finalized_at, attempt_count, retry_count, attempted_error, key_turn) = (
      SELECT next.state,
        CASE WHEN next.state <> ${RUNNING} THEN claim END,
        ${now} + coalesce(nullif(next.delay, 0) + 1, 0),
        CASE WHEN next.state IN (${DISCARDED}, ${CANCELLED}) THEN ${now} END,
        attempt_count - (next.unstarted IS TRUE)::integer,
        retry_count + (next."spendsRetry" IS TRUE)::integer,
        CASE WHEN next.error IS NULL THEN attempted_error ELSE ${withError(sql`next.error`)} END,
        CASE WHEN (next.state > 0 AND ${raw(String(fence.ordered !== null))}) OR (next.state = ${DISCARDED} AND ${blocks}) THEN key_turn END
      FROM jsonb_to_record(${JSON.stringify(Object.fromEntries(outcomes))}::jsonb -> task.event_id)
        AS next (state smallint, delay bigint, error jsonb, "spendsRetry" boolean, unstarted boolean)
    ), suspect = false, updated_at = ${now}
    WHERE ${which}`;
  const discards = [...outcomes.values()].some(({ state }) => state === TaskState.Discarded);
  return reporting(consumer, [...outcomes.keys()], update, { keyed: fence.keyed, discards });
}

/** Keeps the tasks for at least `duration` more. */
export function extendClaim(
  consumer: ConsumerRef,
  token: string,
  duration: number,
  eventIds: readonly string[],
): Sql {
  const update = sql`
    UPDATE ${consumer.table} SET schedule_at = greatest(schedule_at, ${now} + ${Math.ceil(duration)}::bigint), updated_at = ${now}
    WHERE ${heldAndUnlocked(consumer, token, given)}`;
  return reporting(consumer, eventIds, update, {});
}

/** What has become of a claim's task. `held` includes one whose outcome is in a transaction that is still open. */
export type Standing = 'held' | 'settled' | 'lost';

/** A task that is gone has no row. */
export interface StandingRow {
  id: string;
  standing: Standing;
  row_id: string;
}

export function standings(consumer: ConsumerRef, token: string, eventIds: readonly string[]): Sql {
  return sql`
    SELECT event_id AS id, ctid AS row_id, CASE
      WHEN claim IS DISTINCT FROM ${token}::uuid OR state = ${CANCELLED} THEN 'lost'
      WHEN state <> ${RUNNING} THEN 'settled'
      WHEN ${isCancelPending(consumer, sql`task.seq`)} THEN 'lost' ELSE 'held' END AS standing
    FROM ${consumer.table} task WHERE event_id = ANY (${idArray(eventIds)})`;
}

/** Hands back whatever a claim took, when its answer never came. */
export function releaseClaim(consumer: ConsumerRef, token: string): Sql {
  const taken = sql`event_id = ANY ((SELECT event_ids FROM ${claimWith(consumer, token)})::text[])`;
  return sql`
    WITH refunded AS (DELETE FROM ${consumer.own('starts')} AND token = ${token}::uuid)
    UPDATE ${consumer.table}
    SET state = CASE WHEN suspect THEN ${RUNNING} ELSE ${AVAILABLE} END, claim = NULL,
      schedule_at = ${now}, attempt_count = attempt_count - 1, updated_at = ${now}
    WHERE ${heldBy(token, taken)}`;
}

/** Each task that these claims still hold, as its claim's token, a space and its event id. */
export function heldTasks(consumer: ConsumerRef, tokens: readonly string[]): Sql {
  return sql`
    SELECT concat(claim, ' ', event_id) AS task FROM (${claimedTasks(consumer, claimsWith(consumer, tokens))}) task
    WHERE NOT ${isCancelPending(consumer, sql`task.seq`)}`;
}
