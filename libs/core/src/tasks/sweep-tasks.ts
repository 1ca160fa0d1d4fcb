import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { Worker } from '../workers/worker.js';
import { among, discarding, freeKeys, withNote } from './task-sql.js';
import { RUNNING } from './task.js';

export const SWEEP_BATCH = 1000;
export const WORKER_LOST = 'The worker that held this task died or stopped responding.';

export interface SweepRow {
  swept: number;
  discarded: { eventId: string; subject: string; attemptCount: number }[] | null;
}

/** A live worker reports its own timeouts, so a claim that lapses also means a worker that is gone or frozen. */
export function lapsed(worker: Worker): Sql {
  return sql`state = ${RUNNING} AND claim IS NOT NULL AND (schedule_at < ${now} OR NOT ${worker.isAlive(sql`worker_id`)})`;
}

/**
 * Takes tasks away from lost workers. The first time costs no retry, because the task may never have
 * started, but makes it a suspect. Suspects run one at a time, so a second loss is held against it.
 */
export function sweepTasks(consumer: ConsumerRef, worker: Worker): Sql {
  const note = withNote(WORKER_LOST);
  return sql`
    WITH consumer AS (${consumer.row}), lost AS MATERIALIZED (
      SELECT ctid AS row_id, suspect AND retry_count >= (SELECT attempt_max FROM consumer) AS spent
      FROM ${consumer.table} WHERE ${lapsed(worker)} AND EXISTS (SELECT FROM consumer)
      LIMIT ${raw(SWEEP_BATCH)} FOR UPDATE SKIP LOCKED
    ), released AS (
      UPDATE ${consumer.table}
      SET claim = NULL, suspect = true, retry_count = retry_count + suspect::integer, attempted_error = ${note},
        schedule_at = ${now}, updated_at = ${now}
      WHERE ${among(sql`lost WHERE NOT spent`)}
    ), discarded AS (
      UPDATE ${consumer.table}
      SET ${discarding(sql`(SELECT ordered FROM consumer)`)}, claim = NULL, suspect = false, attempted_error = ${note}
      WHERE ${among(sql`lost WHERE spent`)}
      RETURNING event_id AS "eventId", subject, attempt_count AS "attemptCount", key
    ), freed AS (${freeKeys(consumer, sql`discarded`)})
    SELECT (SELECT count(*) FROM lost) AS swept, (SELECT json_agg(to_jsonb(discarded) - 'key') FROM discarded) AS discarded`;
}
