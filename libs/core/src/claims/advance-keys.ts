import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import { among } from '../tasks/find-tasks.js';
import { behind, freedKeysOf } from '../tasks/key-line.js';
import { AVAILABLE, HOLDS_KEY, WAITS_FOR_KEY } from '../tasks/task.js';
import { activeConsumer, claiming, type ClaimRequest, fitting, taskSize } from './claim-request.js';

export function anyFreedKeys(consumer: ConsumerRef): Sql {
  return sql`EXISTS (SELECT FROM ${freedKeysOf(consumer)})`;
}

/** How many notes of freed keys one pull looks at. */
const NOTES_PER_PULL = 20;

/** Drops the notes of freed keys that no task waits for. `more` says whether any note is left for `advanceKeys`. */
export function forgetIdleKeys(consumer: ConsumerRef): Sql {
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

/**
 * Gives each freed key to the next task in its line, unless somebody holds it by now. That task is claimed
 * if it can run here, and otherwise left Available; `left` says whether any was.
 */
export function advanceKeys(request: ClaimRequest): Sql {
  const { consumer, filter, limit } = request;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), freed AS (
      DELETE FROM ${consumer.tables.freedKeys} WHERE ${among(sql`(
        SELECT row_id, size, sum(size) OVER (ROWS UNBOUNDED PRECEDING) AS total FROM (
          SELECT ctid AS row_id, cardinality(lines) AS size FROM ${freedKeysOf(consumer)} AND EXISTS (SELECT FROM consumer)
          ORDER BY id LIMIT ${limit}::integer) oldest
      ) counted WHERE total = size OR total <= ${limit}::integer`)}
      RETURNING keys, lines
    ), next AS MATERIALIZED (
      SELECT task.* FROM (
        SELECT key, max(line) AS line FROM (SELECT unnest(keys) AS key, unnest(lines) AS line FROM freed) place GROUP BY key
      ) place, LATERAL (
        SELECT ctid AS row_id, key_turn, line, ${taskSize} AS size, state = ${AVAILABLE} AND ${filter.condition(sql`subject`)} AS runs
        FROM ${behind(consumer, sql`place`)} ORDER BY line LIMIT 1
      ) task WHERE key_turn = ${WAITS_FOR_KEY} ORDER BY task.line
    ), chosen AS MATERIALIZED (
      SELECT row_id FROM ${fitting(request, sql`next WHERE runs`)}
    ), ${claiming(request, sql`chosen`, { task: sql`key_turn = ${HOLDS_KEY}` })}, promoted AS (
      UPDATE ${consumer.table} SET key_turn = ${HOLDS_KEY}
      WHERE ${among(sql`next WHERE row_id NOT IN (SELECT row_id FROM chosen)`)} RETURNING 1
    )
    SELECT ${now} AS now, EXISTS (SELECT FROM promoted) AS left`;
}
