import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Worker } from '../../runtime/worker.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { among } from './find-tasks.js';
import { discardTasks } from './discard-tasks.js';
import type { ReportedTask } from './report-outcome.js';
import { claimedTasks, claimsOf } from './open-claims.js';
import { withNote } from './task-sql.js';
import { RUNNING } from './task.js';

export const SWEEP_BATCH = 1000;
export const WORKER_LOST = 'The worker that held this task died or stopped responding.';

/** It has lost its worker twice in a row. Such tasks run one at a time in each process, so a further death names its cause. */
export const isolated: Sql = sql`(suspect AND attempted_error -> -2 ->> 'message' IS NOT DISTINCT FROM ${WORKER_LOST})`;

export interface SweepRow {
  swept: number;
  discarded: ReportedTask[] | null;
}

/**
 * Takes tasks away from lost workers. A live worker reports its own timeouts, so a claim that lapses also
 * means a worker that is gone or frozen. A loss costs no retry, because the task may never have started,
 * unless it was running in isolation.
 */
export function sweepTasks(consumer: ConsumerRef, worker: Worker): Sql {
  const note = withNote(WORKER_LOST);
  const { claims } = consumer.tables;
  return sql`
    WITH consumer AS (${consumer.row}), running AS MATERIALIZED (
      SELECT event_id, claim, schedule_at, ${worker.isAlive(sql`worker_id`)} AS alive FROM (${claimedTasks(consumer)}) task
    ), lost AS MATERIALIZED (
      SELECT task.* FROM running, LATERAL (
        SELECT ctid AS row_id, ${isolated} AND retry_count >= (SELECT attempt_max FROM consumer) AS spent FROM ${consumer.table}
        WHERE event_id = running.event_id AND state = ${RUNNING} AND claim = running.claim AND (schedule_at < ${now} OR NOT alive)
        FOR UPDATE SKIP LOCKED
      ) task
      WHERE running.schedule_at < ${now} OR NOT alive LIMIT ${raw(SWEEP_BATCH)}
    ), released AS (
      UPDATE ${consumer.table}
      SET claim = NULL, suspect = true, retry_count = retry_count + ${isolated}::integer, attempted_error = ${note},
        schedule_at = ${now}, updated_at = ${now}
      WHERE ${among(sql`lost WHERE NOT spent`)}
    ), ${discardTasks(consumer, among(sql`lost WHERE spent`), WORKER_LOST, sql`(SELECT ordered FROM consumer)`)},
    closed AS (
      DELETE FROM ${claims} WHERE ${among(sql`(
        SELECT ctid AS row_id FROM ${claimsOf(consumer)} AND token NOT IN (SELECT claim FROM running) FOR UPDATE SKIP LOCKED) done`)}
    ), shortened AS (
      -- So that a long handler does not have every sweep look up all that was claimed with it.
      UPDATE ${claims} SET event_ids = ARRAY(SELECT event_id FROM running WHERE claim = token) WHERE ${among(sql`(
        SELECT open.* FROM (SELECT claim, count(*) FROM running GROUP BY claim) held, LATERAL (
          SELECT ctid AS row_id FROM ${claimsOf(consumer)} AND token = held.claim AND cardinality(event_ids) > held.count + 100
          FOR UPDATE SKIP LOCKED) open) long`)}
    )
    SELECT (SELECT count(*) FROM lost) AS swept, (SELECT json_agg(task) FROM discarded) AS discarded`;
}
