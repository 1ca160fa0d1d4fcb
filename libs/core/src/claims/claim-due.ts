import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { among, freeKeys, scheduled } from '../tasks/task-sql.js';
import { AVAILABLE, WAITS_FOR_KEY } from '../tasks/task.js';
import { activeConsumer, claiming, type ClaimRequest, fitting, taskSize } from './claim-request.js';

/** Claims the Available or the Retryable tasks that are due. A delayed task with a key joins its line instead. */
export function claimDue(request: ClaimRequest, state: Sql): Sql {
  const { consumer, filter, limit } = request;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), due AS MATERIALIZED (
      SELECT ctid AS row_id, ${taskSize} AS size,
        key IS NOT NULL AND key_turn IS NULL AND (SELECT ordered IS NOT NULL FROM consumer) AS joins_line
      FROM ${consumer.table}
      WHERE ${scheduled(state)} AND schedule_at <= (SELECT ${now} FROM consumer) AND ${filter.condition(sql`subject`)}
      ORDER BY schedule_at, position LIMIT ${limit}::integer FOR UPDATE SKIP LOCKED
    ), claimed AS (
      UPDATE ${consumer.table} SET ${claiming(request)} WHERE ${among(fitting(request, sql`due WHERE NOT joins_line`))}
    ), joined AS (
      UPDATE ${consumer.table} SET key_turn = ${WAITS_FOR_KEY}, state = ${AVAILABLE} WHERE ${among(sql`due WHERE joins_line`)} RETURNING key
    ), freed AS (${freeKeys(consumer, sql`joined`)})
    SELECT count(*) AS joined FROM joined`;
}

/** Milliseconds until the next such task is due, or NULL if there is none. */
export function dueIn(consumer: ConsumerRef, filter: SubjectFilter, state: Sql): Sql {
  return sql`(
    SELECT greatest(schedule_at, ${now}) - ${now} FROM ${consumer.table}
    WHERE ${scheduled(state)} AND ${filter.condition(sql`subject`)} ORDER BY schedule_at LIMIT 1)`;
}
