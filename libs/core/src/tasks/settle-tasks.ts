import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { nothing, now, type Sql, sql } from '../database/sql.js';
import { freeKeys, tasksOfEvents, turnAfterGivingUp, withError } from './task-sql.js';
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
  /** Some of them have a key. */
  keyed: boolean;
}

/** `only` lists the tasks that the claim still held, and is null if it held them all. */
export interface SettledRow {
  only: number[] | null;
}

/** Every settlement goes through this condition, so a worker that lost its claim changes nothing. */
function heldBy(token: string, seqs?: readonly number[]): Sql {
  return sql`state = ${RUNNING} AND claim = ${token}::uuid ${seqs ? sql`AND seq = ANY (${seqs}::bigint[])` : nothing}`;
}

/** A row that is locked is in an open `ack({ tx })`, which must not keep the others waiting. */
function heldAndUnlocked(consumer: ConsumerRef, token: string, seqs?: readonly number[]): Sql {
  return sql`${heldBy(token)} AND seq = ANY (ARRAY(
    SELECT seq FROM ${consumer.table} WHERE ${heldBy(token, seqs)} FOR UPDATE SKIP LOCKED))`;
}

function reporting(consumer: ConsumerRef, fence: Fence, expected: number, update: Sql): Sql {
  return sql`
    WITH settled AS (${update} RETURNING seq, CASE WHEN key_turn IS NULL THEN key END AS key)
    ${fence.keyed ? sql`, freed AS (${freeKeys(consumer, sql`settled`)})` : nothing}
    SELECT CASE WHEN count(*) < ${expected}::integer THEN to_json(coalesce(array_agg(seq), '{}')) END AS only FROM settled`;
}

/** The common outcome has a statement of its own, which does no more than it must. */
export function completeTasks(consumer: ConsumerRef, fence: Fence, seqs: readonly number[]): Sql {
  const update = sql`
    UPDATE ${consumer.table}
    SET state = ${COMPLETED}, finalized_at = (SELECT ${now}), updated_at = (SELECT ${now}), key_turn = NULL
    WHERE ${heldBy(fence.token, seqs)}`;
  return reporting(consumer, fence, seqs.length, update);
}

/** `outcomes` is keyed by the tasks' `seq`. */
export function settleTasks(
  consumer: ConsumerRef,
  fence: Fence,
  outcomes: ReadonlyMap<number, Outcome>,
): Sql {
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
        CASE next.state WHEN ${DISCARDED} THEN ${turnAfterGivingUp(sql`${fence.ordered}::text`)}
          WHEN ${CANCELLED} THEN NULL ELSE key_turn END
      FROM jsonb_to_record(${JSON.stringify(Object.fromEntries(outcomes))}::jsonb -> task.seq::text)
        AS next (state smallint, delay bigint, error jsonb, "spendsRetry" boolean, unstarted boolean)
    ), suspect = false, updated_at = ${now}
    WHERE ${heldAndUnlocked(consumer, fence.token, [...outcomes.keys()])}`;
  return reporting(consumer, fence, outcomes.size, update);
}

/** Which of these tasks the claim has settled already. It tells a lost reply from a lost claim. */
export function settledEarlier(consumer: ConsumerRef, token: string, eventIds: readonly string[]): Sql {
  return sql`
    SELECT seq FROM (${tasksOfEvents(consumer, sql`${eventIds}::text[]`)}) task
    WHERE claim = ${token}::uuid AND state NOT IN (${RUNNING}, ${CANCELLED})`;
}

/** Hands back whatever a claim took, when its answer never came. */
export function releaseClaim(consumer: ConsumerRef, token: string): Sql {
  return sql`
    UPDATE ${consumer.table}
    SET state = CASE WHEN suspect THEN ${RUNNING} ELSE ${AVAILABLE} END, claim = NULL,
      schedule_at = ${now}, attempt_count = attempt_count - 1, updated_at = ${now}
    WHERE ${heldBy(token)}`;
}

/** Keeps a claim for at least `duration` more, and returns the `seq` of each task that it still holds. */
export function extendClaim(
  consumer: ConsumerRef,
  token: string,
  duration: number,
  seqs?: readonly number[],
): Sql {
  return sql`
    UPDATE ${consumer.table} SET schedule_at = greatest(schedule_at, ${now} + ${Math.ceil(duration)}::bigint), updated_at = ${now}
    WHERE ${heldAndUnlocked(consumer, token, seqs)} RETURNING seq`;
}

/** Each task that these claims still hold, as "token seq". */
export function heldTasks(consumer: ConsumerRef, tokens: readonly string[]): Sql {
  return sql`
    SELECT concat(claim, ' ', seq) AS task FROM ${consumer.table}
    WHERE state = ${RUNNING} AND claim = ANY (${tokens}::uuid[])`;
}
