import { declarationsInForce, declaredBy } from '../consumers/declarations.js';
import { type Late, nothing, now, raw, type Sql, sql } from '../database/sql.js';
import { eventSize } from '../events/stored-event.js';
import { freeKeys, lineNumber, noteWaiting, placeDeleted, turnOnJoining } from '../tasks/key-line.js';
import { openClaim } from '../tasks/open-claims.js';
import { AVAILABLE, RUNNING, WAITS_FOR_KEY } from '../tasks/task.js';
import { activeConsumer, claimDeadline, type ClaimRequest, tally } from './claim-request.js';

/** The most tasks that one pull makes, counting those that must wait. */
export const MAX_PULL = 5000;

export interface PullRequest extends ClaimRequest {
  /** How many positions of the log to look at. */
  width: Late;
  /** With fewer events than this ready to run, take nothing and let more gather. */
  minimum: Late;
  /** The statement does nothing if this is not how the consumer is set. */
  ordered: boolean;
}

export interface PullRow {
  /** How far the cursor moved, and how far it is from the head now. */
  passed: number;
  behind: number;
  gathering: boolean;
  /** The positions looked at reached the head. */
  saw_head: boolean;
  /** Milliseconds until the first of the tasks that it left Available is due. */
  due_in: number | null;
}

/** Sequences only when the reader has caught up, so that those with a backlog don't queue for the stream's lock. */
export function sequenceIfCaughtUp({ consumer, width }: PullRequest): Sql {
  const { log } = consumer;
  return sql`CASE WHEN NOT paused AND position + ${width}::bigint >= ${log.head} THEN ${log.sequence} END`;
}

/** The CTEs `consumer`, `span` and `others`, which `matching` reads. */
function context(request: PullRequest): Sql {
  const { consumer, filter, width, ordered } = request;
  return sql`
    consumer AS MATERIALIZED (${activeConsumer(request)} AND (ordered IS NOT NULL) = ${raw(String(ordered))}),
    span AS MATERIALIZED (
      SELECT consumer.position, skip_before, skip_through, span.*, ${now} AS now
      FROM consumer, LATERAL (${consumer.log.span(sql`consumer.position`, width)}) span
    ), others AS MATERIALIZED (
      SELECT include_pattern, exclude_pattern FROM (${declarationsInForce(consumer)}) declaration
      WHERE (include_pattern, exclude_pattern) IS DISTINCT FROM (${filter.includePattern}::text, ${filter.excludePattern}::text)
    )`;
}

/** The events of the span that any declaration wants, unsorted. */
function matching({ consumer, filter }: PullRequest): Sql {
  return sql`
    SELECT * FROM (
      SELECT event.seq, event.position, ${eventSize} AS size, ${filter.condition(sql`event.subject`)} AS mine,
        event.id::text, event.subject::text, event.key::text, CASE WHEN event.deliver_at > span.now THEN event.deliver_at END AS later
      FROM span, LATERAL (${consumer.log.events(sql`span.after`, sql`span.through`)}) event
      WHERE skip_before IS NULL OR event.created_at >= skip_before OR event.position > skip_through
      OFFSET 0
    ) event
    WHERE mine OR ${declaredBy(sql`others`, sql`event.subject`)}`;
}

/**
 * Says of each matching event whether it `runs` here and now, and whether it `waits` for its key.
 * A delayed event joins its key's line only when it is due.
 */
function placing(request: PullRequest): Sql {
  const ready = sql`mine AND later IS NULL`;
  if (!request.ordered) {
    return sql`SELECT seq, position, size, ${ready} AS runs, false AS waits, id, subject, later FROM (${matching(request)}) event`;
  }
  const rank = sql`row_number() OVER (PARTITION BY key, later IS NULL ORDER BY position)`;
  return sql`
    SELECT *, ${ready} AND key_turn IS DISTINCT FROM ${WAITS_FOR_KEY} AS runs, (key_turn = ${WAITS_FOR_KEY}) IS TRUE AS waits FROM (
      SELECT *, CASE WHEN key IS NOT NULL AND later IS NULL THEN ${turnOnJoining(request.consumer, sql`event.key`, rank)} END AS key_turn
      FROM (${matching(request)} ORDER BY position LIMIT ${raw(MAX_PULL + 1)}) event
    ) event`;
}

/**
 * The last position that fits the request, when not all do. Tasks that don't run here and now take
 * no room, so they never hold up those behind them.
 */
function lastThatFits({ limit, bytes }: PullRequest): Sql {
  return sql`(
    SELECT max(position) FROM (
      SELECT position, sum(runs::integer) OVER earlier - runs::integer < ${limit}::integer
        AND (sum(runs::integer) OVER earlier <= 1 OR sum(size * runs::integer) OVER earlier <= ${bytes}::bigint) AS fits
      FROM placed WINDOW earlier AS (ORDER BY position ROWS UNBOUNDED PRECEDING) ORDER BY position LIMIT ${raw(MAX_PULL)}
    ) counted WHERE fits)`;
}

/**
 * Moves the cursor and makes a task of each event that it passes. Those that can start are born Running
 * under this claim, so new work costs one insert and no scan for it.
 */
export function pullEvents(request: PullRequest): Sql {
  const { consumer, token, limit, bytes, minimum, ordered } = request;
  const time = sql`(SELECT now FROM span)`;
  const target = sql`(SELECT position FROM outcome)`;
  const line = lineNumber(sql`position - (SELECT after FROM span)`);
  const waiting = ordered ? sql`, ${noteWaiting(sql`EXISTS (SELECT FROM placed WHERE waits)`)}` : nothing;
  return sql`
    WITH ${context(request)}, placed AS MATERIALIZED (${placing(request)}), totals AS (
      SELECT count(*) FILTER (WHERE runs) AS ready,
        count(*) > ${raw(MAX_PULL)} OR count(*) FILTER (WHERE runs) > ${limit}::integer
          OR coalesce(sum(size) FILTER (WHERE runs), 0) > ${bytes}::bigint AS too_many
      FROM placed
    ), outcome AS MATERIALIZED (
      SELECT gathering, CASE WHEN gathering THEN span.position WHEN too_many THEN ${lastThatFits(request)} ELSE through END AS position
      FROM span, (SELECT too_many, NOT too_many AND ready > 0 AND ready < ${minimum}::integer AS gathering FROM totals) totals
    ), inserted AS (
      INSERT INTO ${consumer.table} (
        event_id, subject, seq, position, size, created_at, updated_at, state, schedule_at, attempt_count, attempted_at,
        claim ${ordered ? sql`, key, key_turn, line` : nothing})
      SELECT id, subject, seq, position, size, ${time}, ${time},
        CASE WHEN runs THEN ${RUNNING} ELSE ${AVAILABLE} END,
        CASE WHEN runs THEN ${claimDeadline} ELSE coalesce(later, ${time}) END,
        runs::integer, CASE WHEN runs THEN ${time} END, CASE WHEN runs THEN ${token}::uuid END
        ${ordered ? sql`, key, key_turn, CASE WHEN key_turn IS NOT NULL THEN ${line} END` : nothing}
      FROM placed WHERE position <= ${target}
    ), opened AS (
      ${openClaim(request, sql`(SELECT id AS event_id, seq FROM placed WHERE runs AND position <= ${target}) task`)} RETURNING size
    ), moved AS (
      ${consumer.update(sql`${consumer.moveTo(target)}, ${tally} ${waiting}`, sql`position < ${target}`)}
    )
    SELECT now, outcome.position - span.position AS passed, head - outcome.position AS behind, gathering, through >= head AS saw_head,
      (SELECT min(coalesce(later, now)) FROM placed WHERE NOT runs AND NOT waits AND position <= outcome.position) - now AS due_in
    FROM outcome, span`;
}

/**
 * Removes old tasks that the next pull would collide with: after a replay, or when an id has been sent
 * again after its event was deleted. It runs only after a collision, so other pulls pay nothing for it.
 */
export function clearOldTasks(request: PullRequest): Sql {
  const { consumer } = request;
  return sql`
    WITH ${context(request)}, removed AS (
      DELETE FROM ${consumer.table} WHERE event_id = ANY (ARRAY(SELECT id FROM (${matching(request)}) event)) RETURNING ${placeDeleted}
    ), freed AS (${freeKeys(consumer, sql`removed`)})
    SELECT count(*) AS removed FROM removed`;
}
