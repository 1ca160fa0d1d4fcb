import { now, type Sql, sql } from '../../database/sql.js';
import type { Tables } from '../../database/schema/tables.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { claimedTasks, claimsOf } from './open-claims.js';

/** Matches the claims whose worker has left or has missed its heartbeats, whether or not anybody has noticed. */
export function workerIsLost({ workers }: Tables): Sql {
  return sql`worker_id <> ALL (ARRAY(SELECT id FROM ${workers} WHERE expires_at >= ${now}))`;
}

/** The Running tasks that a lost worker still holds, because no subscriber has swept them yet. */
export function lostTasks(consumer: ConsumerRef): Sql {
  const { tables } = consumer;
  return sql`
    SELECT task.*, coalesce((SELECT expires_at FROM ${tables.workers} WHERE id = task.worker_id), updated_at) AS lost_at
    FROM (${claimedTasks(consumer, sql`${claimsOf(consumer)} AND ${workerIsLost(tables)}`)}) task`;
}
