import { matchesFilter } from '../../database/matches-filter.js';
import { join, type Late, now, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import { HOLDERS_LINE, keyOf, waitingAt, waitingLine } from '../tasks/key-line.js';
import { HOLDS_KEY } from '../tasks/task.js';
import { placesAt, runningByKey } from './advance-keys.js';
import { abandonedIn, type AbandonedSource } from './claim-abandoned.js';
import { dueFrom, type DueSource } from './claim-due.js';
import {
  activeConsumer,
  candidateColumns,
  claimColumns,
  claiming,
  type ClaimRequest,
  type ClaimRow,
  fitting,
  unreserved,
} from './claim-request.js';
import { outOfLine, rejoinIfAny } from './join-lines.js';
import { rankCount, rankOf } from './priority.js';
import { recordStarts, runningCount, startsWithin } from './rate-limit.js';

export type TaskSource = DueSource | AbandonedSource;

export interface LimitedRequest extends ClaimRequest {
  sources: readonly TaskSource[];
  /** How many more tasks to look at than can be claimed, to get past those whose key is full. */
  surplus: Late;
  /** How long the oldest task may wait for others to fill the claim. */
  waitingTime: Late;
}

export interface LimitedClaimRow extends ClaimRow {
  /** How many were put into the line at their key. */
  lined_up: number;
  /** Milliseconds for which it lets more tasks gather. */
  gather_for: number | null;
}

/** How many tasks the limits let this claim take. */
function allowance({ consumer, shape, limit, batch }: LimitedRequest): Sql {
  const { globalConcurrency, rateLimit } = shape.limits;
  const bounds = [sql`${limit}::integer`];
  if (globalConcurrency) bounds.push(sql`${globalConcurrency}::integer - ${runningCount(consumer)}`);
  if (rateLimit) {
    const left = sql`${rateLimit.max}::integer - ${startsWithin(consumer, sql`${rateLimit.per}::bigint`)}`;
    bounds.push(batch ? sql`CASE WHEN ${left} <= 0 THEN 0 END` : left);
  }
  return sql`coalesce((SELECT greatest(0, least(${join(bounds, ', ')})) FROM consumer), 0)`;
}

/** The tasks that are due, by priority and then by how long they have been. Each rank is read only if it is needed. */
function candidates(request: LimitedRequest): Sql {
  const { consumer, shape, filter, sources, surplus } = request;
  const size = sql`(SELECT CASE WHEN tasks > 0 THEN tasks + ${surplus}::integer ELSE 0 END FROM allowed)`;
  const ranked = shape.limits.priority ? sql`${rankOf(consumer, shape, sql`subject`)} = rank` : sql`true`;
  const fronts = sources.map(
    (source) => sql`(
      SELECT ${candidateColumns}, key, seq, due_at, position, ${outOfLine(request)} AS out_of_line FROM ${consumer.table}
      WHERE ${source === 'available' || source === 'retryable' ? dueFrom(request, source) : abandonedIn(source)}
        AND ${ranked} AND ${matchesFilter(filter, sql`subject`)} AND ${unreserved(request)}
      ORDER BY due_at, position LIMIT ${size})`,
  );
  return sql`
    SELECT *, row_number() OVER () AS place FROM (
      SELECT task.*, rank FROM generate_series(1, ${raw(rankCount(shape))}) rank, LATERAL (
        SELECT * FROM (${join(fronts, ' UNION ALL ')}) task ORDER BY due_at, position LIMIT ${size}) task
      LIMIT ${size}) task`;
}

/** Claims what is due, as far as the consumer's limits allow. */
export function claimWithinLimits(request: LimitedRequest): Statement<LimitedClaimRow> {
  const { consumer, shape, waitingTime } = request;
  const { rateLimit, keyConcurrency } = shape.limits;
  const counted = shape.ordered === null && keyConcurrency !== undefined;
  const allowed = sql`(SELECT tasks FROM allowed)`;
  const key = keyOf(consumer, sql`task`);
  const parts = [
    sql`consumer AS MATERIALIZED (${activeConsumer(request)})`,
    sql`allowed AS MATERIALIZED (SELECT ${allowance(request)} AS tasks)`,
    sql`due AS MATERIALIZED (${candidates(request)})`,
    !counted
      ? sql`judged AS (SELECT *, NOT out_of_line AS may_start FROM due)`
      : sql`by_key AS MATERIALIZED (${runningByKey(consumer)}), judged AS MATERIALIZED (
          SELECT *, own_key IS NULL OR row_number() OVER (PARTITION BY own_key ORDER BY place) <= places AS may_start
          FROM (SELECT *, ${placesAt(request, sql`own_key`)} AS places FROM (SELECT *, ${key} AS own_key FROM due task OFFSET 0) task) task
          ORDER BY place)`,
    sql`gathering AS MATERIALIZED (
      SELECT min(due_at) + ${waitingTime}::bigint - ${now} AS time FROM judged WHERE may_start
      HAVING count(*) < ${allowed} AND min(due_at) + ${waitingTime}::bigint > ${now})`,
    sql`chosen AS MATERIALIZED (
      SELECT * FROM ${fitting(request, sql`judged WHERE may_start AND NOT EXISTS (SELECT FROM gathering)`, allowed)})`,
    claiming(
      request,
      sql`chosen`,
      counted
        ? sql`(key, key_turn, line) = (SELECT own, ${HOLDS_KEY}, ${HOLDERS_LINE} FROM (SELECT ${key} AS own) task WHERE own IS NOT NULL)`
        : undefined,
    ),
    // A task waits only at a key that is full, so that a running task will pass the key on.
    !counted
      ? sql`lined_up AS (SELECT WHERE false)`
      : sql`lined_up AS (
          UPDATE ${consumer.table} task SET ${waitingAt(sql`own_key`, waitingLine(sql`rank`, sql`task.position`))}
          FROM judged WHERE task.ctid = judged.row_id AND NOT may_start
            AND places <= coalesce(((
              SELECT jsonb_object_agg(own_key, count) FROM (
                SELECT own_key, count(*) FROM chosen WHERE own_key IS NOT NULL GROUP BY 1) counted) ->> own_key)::integer, 0)
          RETURNING 1)`,
    ...(shape.ordered === null ? [] : [sql`rejoining AS (${rejoinIfAny(consumer, sql`due`)})`]),
    ...(rateLimit ? [recordStarts(request, sql`${rateLimit.per}::bigint`)] : []),
  ];
  return sql`
    WITH ${join(parts, ', ')}
    SELECT ${claimColumns(request)}, (SELECT count(*) FROM lined_up) AS lined_up, (SELECT time FROM gathering) AS gather_for`;
}
