// A debounced task is born delayed, and the next event of its key supersedes it if that was sent before it was due.
// Events are judged by when they were sent, so a backlog is debounced just as it would have been at the time.
import { now, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { updateControls } from '../consumers/controls.js';
import type { ConsumerLimits } from '../consumers/limits.js';
import { among } from '../tasks/find-tasks.js';
import { AVAILABLE, COMPLETED } from '../tasks/task.js';
import type { ClaimRequest } from './claim-request.js';
import { rejoiningFrom } from './join-lines.js';

const ofKey = sql`OVER (PARTITION BY key ORDER BY position)`;

/**
 * Gives `events` their `later`, and says which are `superseded` and which task each `replaces`.
 * One that has no key, or a delay of its own, is left as it is.
 */
export function debouncing(
  { consumer }: ClaimRequest,
  debounce: NonNullable<ConsumerLimits['debounce']>,
  events: Sql,
): Sql {
  const wait = sql`${debounce.wait}::bigint`;
  const maxWait = sql`${debounce.maxWait}::bigint`;
  return sql`
    WITH event AS MATERIALIZED (${events}), timed AS (
      SELECT event.*, waiting.*, greatest(waiting.sent_at, max(least(created_at, ${now})) ${ofKey}) AS sent
      FROM event LEFT JOIN LATERAL (
        SELECT task.*, since AS waiting_since, sent_at
        FROM (SELECT * FROM ${consumer.own('debounced')} AND key = event.key) latest, LATERAL (
          SELECT ctid AS row_id, schedule_at AS waiting_until FROM ${consumer.table}
          WHERE event_id = latest.event_id AND state = ${AVAILABLE} AND attempt_count = 0 AND key_turn IS NULL
            AND position < event.position OFFSET 0) task
      ) waiting ON true
      WHERE key IS NOT NULL AND deliver_at IS NULL
    ), compared AS (
      SELECT *, lag(sent) ${ofKey} AS sent_before, lead(sent) ${ofKey} AS sent_next FROM timed
    ), grouped AS (
      SELECT *, max(CASE WHEN sent_before IS NULL AND sent < waiting_until THEN waiting_since
        WHEN sent_before IS NULL OR sent - sent_before >= ${wait} THEN sent END) ${ofKey} AS began
      FROM compared
    ), bounded AS (
      SELECT *, coalesce(began + (sent - began) / ${maxWait} * ${maxWait}, began) AS since FROM grouped
    ), decided AS (
      SELECT *, least(sent + ${wait}, since + ${maxWait}) AS due FROM bounded
    )
    SELECT seq, position, size, mine, id, subject, key, due AS later, (sent_next < due) IS TRUE AS superseded,
      CASE WHEN sent_before IS NULL AND sent < waiting_until THEN row_id END AS replaces, since, sent
    FROM decided
    UNION ALL
    SELECT seq, position, size, mine, id, subject, key, deliver_at, false, NULL, NULL, NULL
    FROM event WHERE key IS NULL OR deliver_at IS NOT NULL`;
}

/** CTEs that go with the insert of `made`, the rows of `debouncing` that become tasks. */
export function recordDebounced({ consumer, shape }: ClaimRequest, made: Sql): Sql {
  const earliest = sql`(SELECT min(later) FROM ${made})`;
  return sql`
    replaced AS (
      UPDATE ${consumer.table} SET state = ${COMPLETED}, finalized_at = ${now}, updated_at = ${now}
      WHERE ${among(sql`(SELECT replaces AS row_id FROM ${made} AND replaces IS NOT NULL) task`)}
    ), remembered AS (
      INSERT INTO ${consumer.shared('debounced')}
      SELECT DISTINCT ON (key) ${consumer.id}, key, id, since, sent FROM ${made} AND sent IS NOT NULL ORDER BY key, position DESC
      ON CONFLICT (consumer_number, key) DO UPDATE SET event_id = excluded.event_id, since = excluded.since, sent_at = excluded.sent_at
    ), rejoining AS (
      ${updateControls(consumer, rejoiningFrom(earliest), sql`${shape.ordered !== null}::boolean AND joined_due_at >= ${earliest}`)}
    )`;
}

/** If `ended`, makes the tasks due that wait to be superseded. Nothing will do that now, and later events would overtake them. */
export function endDebouncing(consumer: ConsumerRef, ended: Sql): Sql {
  return sql`
    UPDATE ${consumer.table} SET schedule_at = ${now}, updated_at = ${now}
    WHERE event_id = ANY (ARRAY(SELECT event_id FROM ${consumer.own('debounced')} AND ${ended}))
      AND state = ${AVAILABLE} AND attempt_count = 0 AND schedule_at > ${now}`;
}
