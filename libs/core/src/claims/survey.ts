import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { claimsOf } from '../tasks/open-claims.js';
import { AVAILABLE, RETRYABLE } from '../tasks/task.js';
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
 * A sweep reads every Running task, so one is called for only when `thorough`.
 */
export function survey(consumer: ConsumerRef, filter: SubjectFilter, thorough: boolean): Sql {
  const nowIf = (condition: Sql): Sql => sql`CASE WHEN ${condition} THEN 0 END`;
  return sql`
    SELECT json_build_object('paused', paused, 'work', json_build_object(
      'log', ${nowIf(sql`position < ${consumer.log.head}`)},
      'keys', ${nowIf(anyFreedKeys(consumer))},
      'available', ${dueIn(consumer, filter, AVAILABLE)},
      'retryable', ${dueIn(consumer, filter, RETRYABLE)},
      'timedOut', ${nowIf(anyAbandoned(consumer, filter, false))},
      'suspect', ${nowIf(anyAbandoned(consumer, filter, true))},
      'lapsed', ${nowIf(sql`${thorough}::boolean AND EXISTS (SELECT FROM ${claimsOf(consumer)})`)}))
    FROM (${consumer.row}) consumer`;
}
