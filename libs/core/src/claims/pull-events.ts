import { declarationsInForce, declaredBy } from '../consumers/declarations.js';
import { nothing, now, raw, type Sql, sql } from '../database/sql.js';
import { eventSize } from '../events/stored-event.js';
import { freeKeys, lineNumber, placeDeleted, turnOnJoining } from '../tasks/key-line.js';
import { openClaim } from '../tasks/open-claims.js';
import { AVAILABLE, RUNNING, WAITS_FOR_KEY } from '../tasks/task.js';
import { activeConsumer, claimDeadline, type ClaimRequest, tally } from './claim-request.js';

/** The most tasks that one pull makes, counting those that must wait. */
export const MAX_PULL = 5000;

export interface PullRequest extends ClaimRequest {
  /** How many positions of the log to look at. */
  width: number;
  /** With fewer events than this ready to run, take nothing and let more gather. */
  minimum: number;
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

/** CTEs that end in `matched`: the next events that any declaration wants, in log order. */
function matching(request: PullRequest): Sql {
  const { consumer, filter, width, ordered } = request;
  return sql`
    consumer AS MATERIALIZED (${activeConsumer(request)} AND (ordered IS NOT NULL) = ${raw(String(ordered))}),
    span AS MATERIALIZED (
      SELECT consumer.position, skip_before, skip_through, span.*, ${now} AS now
      FROM consumer, LATERAL (${consumer.log.span(sql`consumer.position`, width)}) span
    ), others AS MATERIALIZED (
      SELECT DISTINCT include_pattern, exclude_pattern FROM (${declarationsInForce(consumer)}) declaration
      WHERE (include_pattern, exclude_pattern) IS DISTINCT FROM (${filter.includePattern}::text, ${filter.excludePattern}::text)
    ), matched AS (
      SELECT * FROM (
        SELECT event.id, event.subject, event.seq, event.position, event.key, ${eventSize} AS size,
          CASE WHEN event.deliver_at > span.now THEN event.deliver_at END AS later,
          ${filter.condition(sql`event.subject`)} AS mine
        FROM span, LATERAL (${consumer.log.events(sql`span.after`, sql`span.through`)}) event
        WHERE skip_before IS NULL OR event.created_at >= skip_before OR event.position > skip_through
        OFFSET 0
      ) event
      WHERE mine OR ${declaredBy(sql`others`, sql`event.subject`)}
      ORDER BY position LIMIT ${raw(MAX_PULL)}
    )`;
}

/** An event takes its key's turn if nobody is in line for it. A delayed one joins the line when it is due. */
function keyTurn({ consumer, ordered }: PullRequest): Sql {
  if (!ordered) return sql`NULL::integer`;
  const rank = sql`row_number() OVER (PARTITION BY key, later IS NULL ORDER BY position)`;
  return sql`CASE WHEN key IS NOT NULL AND later IS NULL THEN ${turnOnJoining(consumer, sql`matched.key`, rank)} END`;
}

/**
 * Moves the cursor and makes a task of each event that it passes. Those that can start are born Running
 * under this claim, so new work costs one insert and no scan for it.
 */
export function pullEvents(request: PullRequest): Sql {
  const { consumer, token, limit, bytes, minimum, ordered } = request;
  const time = sql`(SELECT now FROM span)`;
  const line = lineNumber(sql`position - (SELECT after FROM span)`);
  const taken = sql`counted WHERE fits AND NOT (SELECT gathering FROM outcome)`;
  return sql`
    WITH ${matching(request)}, placed AS (
      SELECT *, mine AND later IS NULL AND key_turn IS DISTINCT FROM ${WAITS_FOR_KEY} AS runs
      FROM (SELECT *, ${keyTurn(request)} AS key_turn FROM matched) event
    ), counted AS MATERIALIZED (
      -- Tasks that don't run here and now take no room, so they never hold up those behind them.
      SELECT *, sum(runs::integer) OVER earlier - runs::integer < ${limit}::integer
        AND sum(size * runs::integer) OVER earlier - size * runs::integer < ${bytes}::bigint AS fits
      FROM placed WINDOW earlier AS (ORDER BY position ROWS UNBOUNDED PRECEDING)
    ), outcome AS MATERIALIZED (
      SELECT gathering, due_at, CASE WHEN gathering THEN span.position WHEN cut THEN last_fit ELSE through END AS position
      FROM span, (
        SELECT NOT bool_and(fits) OR count(*) = ${raw(MAX_PULL)} AS cut, max(position) FILTER (WHERE fits) AS last_fit,
          min(coalesce(later, 0)) FILTER (WHERE fits AND NOT runs AND key_turn IS DISTINCT FROM ${WAITS_FOR_KEY}) AS due_at,
          coalesce(bool_and(fits) AND count(*) < ${raw(MAX_PULL)}
            AND count(*) FILTER (WHERE runs) BETWEEN 1 AND ${minimum - 1}::integer, false) AS gathering
        FROM counted) totals
    ), inserted AS (
      INSERT INTO ${consumer.table} (
        event_id, subject, seq, position, size, created_at, updated_at, state, schedule_at, attempt_count, attempted_at,
        claim ${ordered ? sql`, key, key_turn, line` : nothing})
      SELECT id, subject, seq, position, size, ${time}, ${time},
        CASE WHEN runs THEN ${RUNNING} ELSE ${AVAILABLE} END,
        CASE WHEN runs THEN ${claimDeadline} ELSE coalesce(later, ${time}) END,
        runs::integer, CASE WHEN runs THEN ${time} END,
        CASE WHEN runs THEN ${token}::uuid END
        ${ordered ? sql`, key, key_turn, CASE WHEN key_turn IS NOT NULL THEN ${line} END` : nothing}
      FROM ${taken}
    ), opened AS (
      ${openClaim(request, sql`(SELECT id::text AS event_id, seq FROM ${taken} AND runs) task`)} RETURNING size
    ), moved AS (
      ${consumer.update(sql`${consumer.moveTo(sql`(SELECT position FROM outcome)`)}, ${tally}`, sql`position < (SELECT position FROM outcome)`)}
    )
    SELECT now, outcome.position - span.position AS passed, head - outcome.position AS behind, gathering,
      through >= head AS saw_head, CASE WHEN NOT gathering THEN due_at - span.now END AS due_in
    FROM outcome, span`;
}

/**
 * Removes old tasks that the next pull would collide with: after a replay, or when an id has been sent
 * again after its event was deleted. It runs only after a collision, so other pulls pay nothing for it.
 */
export function clearOldTasks(request: PullRequest): Sql {
  const { consumer } = request;
  return sql`
    WITH ${matching(request)}, removed AS (
      DELETE FROM ${consumer.table} WHERE event_id = ANY (ARRAY(SELECT id::text FROM matched)) RETURNING ${placeDeleted}
    ), freed AS (${freeKeys(consumer, sql`removed`)})
    SELECT count(*) AS removed FROM removed`;
}
