// These run after their claim has committed, so a slow reader of bodies holds no lock.
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { type Late, type Sql, sql } from '../../database/sql.js';
import { eventColumns, type EventRow, eventSize } from '../../log/stored-event.js';
import { claimedTasks, claimWith } from '../tasks/open-claims.js';
import type { TaskError } from '../tasks/task.js';
import type { ClaimRequest } from './claim-request.js';

/** A task that a pull has just made has no history, and so none of the optional columns. */
export interface ClaimedRow extends EventRow {
  size: number;
  attempt_count?: number;
  retry_count?: number;
  attempted_error?: TaskError[] | null;
  task_created_at?: number;
  holds_key?: boolean;
  deliver_at?: number | null;
  /** Its event is gone, so only `id` and `subject` are set. */
  orphan?: boolean;
}

/** Before PostgreSQL 17, `= ANY` descends the index for each value, so numbers without a gap are read as a range. */
export function fetchNewTasks({ consumer, token }: ClaimRequest): Sql {
  const { table } = consumer.stream;
  return sql`
    SELECT ${eventColumns}, ${eventSize} AS size FROM (
      SELECT seqs, lo, hi, hi - lo + 1 = size AS gapless
      FROM (SELECT * FROM ${claimWith(consumer, token)}) claim, LATERAL (SELECT min(seq) AS lo, max(seq) AS hi FROM unnest(seqs) seq) bounds
    ) claim, LATERAL (
      (SELECT * FROM ${table} WHERE gapless AND seq BETWEEN lo AND hi ORDER BY seq)
      UNION ALL
      (SELECT * FROM ${table} WHERE NOT gapless AND seq = ANY (seqs) ORDER BY seq)
    ) event`;
}

export function fetchTasks(consumer: ConsumerRef, token: Late | string, which: Sql = sql`true`): Sql {
  return sql`
    SELECT ${eventColumns}, size, attempt_count, retry_count, attempted_error, task_created_at, holds_key, orphan, deliver_at
    FROM (
      SELECT event_id AS id, task.subject, event.key, body, body_format, metadata, event.created_at, size, attempt_count,
        retry_count, attempted_error, task.created_at AS task_created_at, key_turn IS NOT NULL AS holds_key,
        event.seq IS NULL AS orphan, deliver_at, position
      FROM (SELECT * FROM (${claimedTasks(consumer, claimWith(consumer, token))}) task WHERE ${which}) task
      LEFT JOIN LATERAL (SELECT * FROM ${consumer.stream.table} WHERE seq = task.seq OFFSET 0) event ON true
    ) event ORDER BY position`;
}
