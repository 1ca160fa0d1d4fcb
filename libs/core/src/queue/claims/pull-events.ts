import { join, nothing, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import { limitsFlow } from '../consumers/limits.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import {
  lineNumber,
  noteWaiting,
  readyAt,
  readyLine,
  turnOnJoining,
  waitingLine,
} from '../tasks/key-line.js';
import { openClaim } from '../tasks/open-claims.js';
import { anyPending, isCancelPending } from '../tasks/pending-changes.js';
import { AVAILABLE, COMPLETED, HOLDS_KEY, RUNNING, WAITS_FOR_KEY } from '../tasks/task.js';
import {
  claimColumns,
  claimDeadline,
  type ClaimRequest,
  type ClaimRow,
  linedUpTo,
  tally,
} from './claim-request.js';
import { debouncing, recordDebounced } from './debounce.js';
import { rankOf } from './priority.js';
import { logContext, setAsideUnwanted, wantedEvents } from './read-log.js';

export interface PullRow extends ClaimRow {
  /** How far the cursor moved, and how far it is from the head now. */
  passed: number;
  behind: number;
  gathering: boolean;
  /** The positions looked at reached the head. */
  saw_head: boolean;
  /** How many tasks it made that don't run here and now, and the range of their seqs. */
  resting: number;
  lowest: number | null;
  highest: number | null;
  /** Milliseconds until the first of the tasks that it left Available is due. */
  due_in: number | null;
}

/** The wanted events, each with the time until which it is delayed, as `later`. */
function timing(request: ClaimRequest, sorted: boolean): Sql {
  const { shape } = request;
  const events = sorted
    ? sql`${wantedEvents(request)} ORDER BY position LIMIT ${raw(MAX_PULL + 1)}`
    : wantedEvents(request);
  if (shape.limits.debounce) return debouncing(request, shape.limits.debounce, events);
  const time = shape.ordered === null ? sql`(SELECT now FROM span)` : linedUpTo.value;
  return sql`
    SELECT seq, position, size, mine, id, subject, key, CASE WHEN deliver_at > ${time} THEN deliver_at END AS later
    FROM (${events}) event`;
}

/** The `key_turn` and `line` of an event that joins its key's line now. Undefined if the consumer has no lines. */
function lining({ consumer, shape }: ClaimRequest): { turn: Sql; line: Sql } | undefined {
  const key = sql`event.key`;
  if (shape.ordered !== null) {
    const place = sql`row_number() OVER (PARTITION BY key, later IS NULL ORDER BY position)`;
    return {
      turn: turnOnJoining(consumer, key, place, shape.reserved),
      line: lineNumber(sql`position - (SELECT after FROM span)`),
    };
  }
  if (shape.limits.keyConcurrency === undefined) return undefined;
  // Claims enforce the limit. This keeps each key to so many tasks in their way, however long its line.
  const rank = rankOf(consumer, shape, sql`event.subject`);
  const most = sql`${shape.limits.keyConcurrency}::integer`;
  const place = sql`row_number() OVER (PARTITION BY key, later IS NULL, ${rank} ORDER BY position)`;
  return {
    turn: sql`
      CASE WHEN ${place} > ${most} OR (
          SELECT true FROM ${consumer.table} ahead WHERE ahead.key = ${key} AND line > ${waitingLine(sql`1`, sql`0`)}
            AND line < ${waitingLine(rank, sql`event.position`)} AND key_turn = ${WAITS_FOR_KEY}
          ORDER BY line DESC LIMIT 1)
        OR ${place} + ${readyAt(consumer, key, rank, most)} > ${most}
      THEN ${WAITS_FOR_KEY} ELSE ${HOLDS_KEY} END`,
    line: sql`CASE WHEN waits THEN ${waitingLine(rankOf(consumer, shape, sql`subject`), sql`position`)} ELSE ${readyLine(rankOf(consumer, shape, sql`subject`))} END`,
  };
}

/**
 * Says of each wanted event whether it `runs` here and now, and whether it `waits` for its key.
 * A delayed event joins its key's line only when it is due.
 */
function placing(request: ClaimRequest, turn: Sql | undefined): Sql {
  const limited = limitsFlow(request.shape.limits);
  // Cancelled events take no room, or a long run of them would be passed a handful at a time.
  const cancelled = sql`(${anyPending(request.consumer)} AND ${isCancelPending(request.consumer, sql`event.seq`)})`;
  const ready = limited ? sql`false` : sql`mine AND later IS NULL AND NOT ${cancelled}`;
  if (!turn) return sql`SELECT *, ${ready} AS runs, false AS waits FROM (${timing(request, limited)}) event`;
  return sql`
    SELECT *, ${ready} AND key_turn IS DISTINCT FROM ${WAITS_FOR_KEY} AS runs, (key_turn = ${WAITS_FOR_KEY}) IS TRUE AS waits FROM (
      SELECT *, CASE WHEN key IS NOT NULL AND later IS NULL THEN ${turn} END AS key_turn FROM (${timing(request, true)}) event
    ) event`;
}

/**
 * The last position that fits the request, when not all do. Tasks that don't run here and now take
 * no room, so they never hold up those behind them.
 */
function lastThatFits({ limit, bytes }: ClaimRequest): Sql {
  return sql`(
    SELECT max(position) FROM (
      SELECT position, sum(runs::integer) OVER earlier - runs::integer < greatest(1, ${limit}::integer)
        AND (sum(runs::integer) OVER earlier <= 1 OR sum(size * runs::integer) OVER earlier <= ${bytes}::bigint) AS fits
      FROM placed WINDOW earlier AS (ORDER BY position ROWS UNBOUNDED PRECEDING) ORDER BY position LIMIT ${raw(MAX_PULL)}
    ) counted WHERE fits)`;
}

/**
 * Lets the claim commit without waiting for the disk. If the server's crash takes it, its events are durable and are
 * pulled again, and any later write that relies on it has flushed it first. Orders and limits must outlast a crash,
 * and so must the positions that a partitioner holds in memory, so those claims do wait.
 */
function skippingFlush({ consumer, shape }: ClaimRequest): Sql {
  if (shape.ordered !== null || limitsFlow(shape.limits)) return nothing;
  const { tables, stream } = consumer;
  return sql`, (
    SELECT set_config('synchronous_commit', 'off', true) WHERE NOT EXISTS (
      SELECT FROM ${tables.named('kanthorq_aggregated_streams')} WHERE stream_number = ${raw(stream.number)})) AS unflushed`;
}

/**
 * Moves the cursor and makes a task of each event that it passes. Unless the consumer has limits, those that can
 * start are born Running under this claim, so new work costs one insert and no scan for it.
 */
export function pullEvents(request: ClaimRequest): Statement<PullRow> {
  const { consumer, token, limit, bytes, minimum, shape } = request;
  const { debounce } = shape.limits;
  const lines = lining(request);
  const time = sql`(SELECT now FROM span)`;
  const target = sql`(SELECT position FROM outcome)`;
  const made = sql`placed WHERE position <= ${target}`;
  const superseded = debounce ? sql`superseded` : sql`false`;
  const waiting = lines ? sql`, ${noteWaiting(sql`EXISTS (SELECT FROM placed WHERE waits)`)}` : nothing;
  const extras = [
    ...(debounce ? [recordDebounced(request, made)] : []),
    ...(shape.several_filters ? [sql`set_aside AS (${setAsideUnwanted(request, target)})`] : []),
  ];
  return sql`
    WITH ${logContext(request)}, placed AS MATERIALIZED (${placing(request, lines?.turn)}), totals AS (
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
        claim, finalized_at ${lines ? sql`, key, key_turn, line` : nothing})
      SELECT id, subject, seq, position, size, ${time}, ${time},
        CASE WHEN runs THEN ${RUNNING} WHEN ${superseded} THEN ${COMPLETED} ELSE ${AVAILABLE} END,
        CASE WHEN runs THEN ${claimDeadline} ELSE coalesce(later, ${shape.ordered !== null && !debounce ? linedUpTo.value : time}) END,
        runs::integer, CASE WHEN runs THEN ${time} END, CASE WHEN runs THEN ${token}::uuid END,
        CASE WHEN ${superseded} THEN ${time} END
        ${lines ? sql`, key, key_turn, CASE WHEN key_turn IS NOT NULL THEN ${lines.line} END` : nothing}
      FROM ${made}
    ), opened AS (
      ${openClaim(request, sql`(SELECT id AS event_id, seq FROM ${made} AND runs) task`)} RETURNING size
    ), ${join([sql`moved AS (${consumer.update(sql`${consumer.moveTo(target)}, ${tally} ${waiting}`, sql`position < ${target}`)})`, ...extras], ', ')}
    SELECT ${claimColumns(request, sql`now`)}, outcome.position - span.position AS passed, head - outcome.position AS behind, gathering, through >= head AS saw_head,
      resting, lowest, highest, due_at - now AS due_in ${skippingFlush(request)}
    FROM outcome, span, (
      SELECT count(*) AS resting, min(seq) AS lowest, max(seq) AS highest,
        min(coalesce(later, ${time})) FILTER (WHERE NOT waits AND NOT ${superseded}) AS due_at
      FROM ${made} AND NOT runs) rest`;
}
