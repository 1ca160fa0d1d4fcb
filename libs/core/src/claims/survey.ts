import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { lapsed } from '../tasks/sweep-tasks.js';
import { AVAILABLE, RETRYABLE } from '../tasks/task.js';
import type { Worker } from '../workers/worker.js';
import { anyFreedKeys } from './advance-keys.js';
import type { Source } from './agenda.js';
import { anyAbandoned } from './claim-abandoned.js';
import { dueIn } from './claim-due.js';

export interface Survey {
  paused: boolean;
  /** Milliseconds until each source has work, or null if it has none. */
  work: Record<Source, number | null>;
}

/**
 * Asks every source at once, without a lock, as a json Survey. It is NULL if the consumer has been deleted.
 * Looking for lapsed claims reads every Running task, so that is done only when `thorough`.
 */
export function survey(consumer: ConsumerRef, filter: SubjectFilter, worker: Worker, thorough: boolean): Sql {
  const nowIf = (condition: Sql): Sql => sql`CASE WHEN ${condition} THEN 0 END`;
  return sql`
    SELECT json_build_object('paused', paused, 'work', json_build_object(
      'log', ${nowIf(sql`position < ${consumer.log.head}`)},
      'keys', ${nowIf(anyFreedKeys(consumer))},
      'available', ${dueIn(consumer, filter, AVAILABLE)},
      'retryable', ${dueIn(consumer, filter, RETRYABLE)},
      'timedOut', ${nowIf(anyAbandoned(consumer, filter, false))},
      'suspect', ${nowIf(anyAbandoned(consumer, filter, true))},
      'lapsed', ${nowIf(sql`${thorough}::boolean AND EXISTS (SELECT FROM ${consumer.table} WHERE ${lapsed(worker)})`)}))
    FROM (${consumer.row}) consumer`;
}
