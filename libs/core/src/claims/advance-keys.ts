import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { raw, type Sql, sql } from '../database/sql.js';
import { among } from '../tasks/task-sql.js';
import { AVAILABLE, HOLDS_KEY, WAITS_FOR_KEY } from '../tasks/task.js';
import { activeConsumer, claiming, type ClaimRequest, fitting, taskSize } from './claim-request.js';

function freedKeysOf(consumer: ConsumerRef): Sql {
  return sql`${consumer.tables.freedKeys} WHERE consumer_number = ${raw(consumer.number)}`;
}

export function anyFreedKeys(consumer: ConsumerRef): Sql {
  return sql`EXISTS (SELECT FROM ${freedKeysOf(consumer)})`;
}

/**
 * Gives each freed key to the first task in its line, unless somebody holds it. That task is claimed if it
 * can run here, and otherwise left Available; `left` says whether any was.
 */
export function advanceKeys(request: ClaimRequest): Sql {
  const { consumer, filter, limit } = request;
  const { table } = consumer;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), freed AS (
      DELETE FROM ${consumer.tables.freedKeys} WHERE ${among(sql`(
        SELECT row_id, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS before FROM (
          SELECT ctid AS row_id, cardinality(keys) AS size FROM ${freedKeysOf(consumer)} AND EXISTS (SELECT FROM consumer)
          ORDER BY id LIMIT ${limit}::integer) oldest
      ) counted WHERE before < ${limit}::integer`)}
      RETURNING keys
    ), next AS MATERIALIZED (
      SELECT task.* FROM (SELECT DISTINCT unnest(keys) AS key FROM freed) line, LATERAL (
        SELECT ctid AS row_id, key_turn, position, ${taskSize} AS size,
          state = ${AVAILABLE} AND ${filter.condition(sql`subject`)} AS runs
        FROM ${table} WHERE key = line.key AND key_turn IS NOT NULL ORDER BY key_turn, position LIMIT 1
      ) task WHERE key_turn = ${WAITS_FOR_KEY} ORDER BY position
    ), chosen AS MATERIALIZED (
      SELECT row_id FROM ${fitting(request, sql`next WHERE runs`)}
    ), claimed AS (
      UPDATE ${table} SET ${claiming(request)}, key_turn = ${HOLDS_KEY} WHERE ${among(sql`chosen`)}
    ), promoted AS (
      UPDATE ${table} SET key_turn = ${HOLDS_KEY}
      WHERE ${among(sql`(SELECT row_id FROM next EXCEPT SELECT row_id FROM chosen) rest`)} RETURNING 1
    )
    SELECT EXISTS (SELECT FROM promoted) AS left`;
}
