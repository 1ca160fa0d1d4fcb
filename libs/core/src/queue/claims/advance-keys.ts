import { matchesFilter } from '../../database/matches-filter.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import { among } from '../tasks/find-tasks.js';
import {
  behind,
  freedKeysOf,
  gettingKey,
  isReserved,
  rankOfWaiting,
  readyAt,
  readyLine,
  waitingLine,
} from '../tasks/key-line.js';
import { claimedTasks } from '../tasks/open-claims.js';
import { AVAILABLE, HOLDS_KEY, WAITS_FOR_KEY } from '../tasks/task.js';
import {
  activeConsumer,
  candidateColumns,
  claimColumns,
  claiming,
  type ClaimRequest,
  type ClaimRow,
  fitting,
} from './claim-request.js';

export function anyFreedKeys(consumer: ConsumerRef): Sql {
  return sql`EXISTS (SELECT FROM ${freedKeysOf(consumer)})`;
}

/** How many notes of freed keys one pull looks at. */
const NOTES_PER_PULL = 20;

/** Drops the notes of freed keys that no task waits for. `more` says whether any note is left for `advanceKeys`. */
export function forgetIdleKeys(consumer: ConsumerRef): Statement<{ more: boolean }> {
  return sql`
    WITH forgotten AS (
      DELETE FROM ${consumer.tables.freedKeys} WHERE ${among(sql`(
        SELECT ctid AS row_id, keys, lines FROM ${freedKeysOf(consumer)} ORDER BY id LIMIT ${raw(NOTES_PER_PULL)}
      ) note WHERE (
        SELECT true FROM unnest(keys, lines) place (key, line), LATERAL (SELECT FROM ${behind(consumer, sql`place`)} LIMIT 1) task
        WHERE place.line < (SELECT unqueued_from FROM (${consumer.row}) consumer) LIMIT 1
      ) IS NULL`)}
      RETURNING id
    )
    SELECT EXISTS (SELECT FROM ${freedKeysOf(consumer)} AND id <> ALL (ARRAY(SELECT id FROM forgotten))) AS more`;
}

/** The CTE `place`: the key and line of about `limit` places that have been left. Their notes are deleted. */
function takingFreed({ consumer }: ClaimRequest, limit: Sql): Sql {
  return sql`
    freed AS (
      DELETE FROM ${consumer.tables.freedKeys} WHERE ${among(sql`(
        SELECT row_id, size, sum(size) OVER (ROWS UNBOUNDED PRECEDING) AS total FROM (
          SELECT ctid AS row_id, cardinality(lines) AS size FROM ${freedKeysOf(consumer)} AND EXISTS (SELECT FROM consumer)
          ORDER BY id LIMIT ${limit}) oldest
      ) counted WHERE total = size OR total <= ${limit}`)}
      RETURNING keys, lines
    ), place AS (
      SELECT key, max(line) AS line FROM (SELECT unnest(keys) AS key, unnest(lines) AS line FROM freed) place GROUP BY key
    )`;
}

/** The task that is first behind each `place`, unless somebody holds its key by now. */
function nextInLine({ consumer, shape }: ClaimRequest, columns: Sql): Sql {
  return sql`
    SELECT task.* FROM place, LATERAL (
      SELECT ${columns}, key_turn, line FROM ${behind(consumer, sql`place`)} ORDER BY line LIMIT 1
    ) task WHERE key_turn = ${WAITS_FOR_KEY} AND NOT ${shape.reserved ? isReserved(consumer, sql`place.key`) : sql`false`}
    ORDER BY task.line`;
}

/**
 * Gives each freed key to the next task in its line. That task is claimed if it can run here and now,
 * and otherwise left for a later claim; `left` says whether any was.
 */
export function advanceKeys(request: ClaimRequest): Statement<ClaimRow & { left: boolean }> {
  const { consumer, filter, limit } = request;
  const runs = sql`
    state = ${AVAILABLE} AND retry_count = 0 AND NOT suspect AND schedule_at <= ${now} AND ${matchesFilter(filter, sql`subject`)}`;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), ${takingFreed(request, sql`${limit}::integer`)},
    next AS MATERIALIZED (${nextInLine(request, sql`${candidateColumns}, ${runs} AS runs`)}),
    chosen AS MATERIALIZED (
      SELECT row_id FROM ${fitting(request, sql`next WHERE runs`)}
    ), ${claiming(request, sql`chosen`, sql`key_turn = ${HOLDS_KEY}`)}, promoted AS (
      UPDATE ${consumer.table} SET ${gettingKey}
      WHERE ${among(sql`next WHERE row_id NOT IN (SELECT row_id FROM chosen)`)} RETURNING 1
    )
    SELECT ${claimColumns(request)}, EXISTS (SELECT FROM promoted) AS left`;
}

/** Under `keyConcurrency`: one row with a json object that says how many tasks of each key are running. */
export function runningByKey(consumer: ConsumerRef): Sql {
  return sql`
    SELECT jsonb_object_agg(key, count) AS counts FROM (
      SELECT key, count(*) FROM (
        SELECT key, seq FROM (${claimedTasks(consumer)}) task WHERE key_turn = ${HOLDS_KEY}
        UNION SELECT key, seq FROM ${consumer.own('reserved_places')}) task
      GROUP BY key) counted`;
}

/** How many more tasks of `key` may run, given `runningByKey` as the CTE `by_key`. */
export function placesAt({ shape }: ClaimRequest, key: Sql): Sql {
  return sql`greatest(0, ${shape.limits.keyConcurrency}::integer - coalesce(((SELECT counts FROM by_key) ->> ${key})::integer, 0))`;
}

/** Like `advanceKeys`, but it claims nothing. */
export function passKeys(request: ClaimRequest): Statement<{ promoted: number }> {
  const { consumer, shape } = request;
  const counted = shape.ordered === null && shape.limits.keyConcurrency !== undefined;
  const next = !counted
    ? sql`next AS (${nextInLine(request, sql`ctid AS row_id`)})`
    : sql`by_key AS MATERIALIZED (${runningByKey(consumer)}), next AS (
        SELECT row_id FROM (SELECT key, ${placesAt(request, sql`key`)} AS places FROM place OFFSET 0) place, LATERAL (
          SELECT ctid AS row_id, line, row_number() OVER (ORDER BY line ROWS UNBOUNDED PRECEDING) AS turn FROM ${consumer.table}
          WHERE key = place.key AND line > ${waitingLine(sql`1`, sql`0`)} AND line < 0 AND key_turn = ${WAITS_FOR_KEY}
          ORDER BY line LIMIT places) task
        WHERE turn + ${readyAt(consumer, sql`place.key`, rankOfWaiting(sql`task.line`), sql`places`)} <= places)`;
  // It goes behind the tasks that are due already, so that keys take turns however long one's line is.
  const set = counted
    ? sql`${gettingKey}, line = ${readyLine(rankOfWaiting(sql`line`))}, schedule_at = greatest(schedule_at, ${now})`
    : gettingKey;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), ${takingFreed(request, raw(MAX_PULL))}, ${next},
    promoted AS (UPDATE ${consumer.table} SET ${set} WHERE ${among(sql`next`)} RETURNING 1),
    raised AS (${consumer.update(sql`paused = paused`, sql`EXISTS (SELECT FROM promoted)`)})
    SELECT count(*) AS promoted FROM promoted`;
}
