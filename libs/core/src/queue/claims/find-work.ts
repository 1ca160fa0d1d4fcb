import { now, type Sql, sql } from '../../database/sql.js';
import type { SubjectFilter } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { liningUp } from '../consumers/controls.js';
import { claimsOf } from '../tasks/open-claims.js';
import { anyBlockedKeys } from '../tasks/unwanted-tasks.js';
import { anyFreedKeys } from './advance-keys.js';
import { abandonedDueIn } from './claim-abandoned.js';
import { dueIn } from './claim-due.js';
import type { TaskSource } from './claim-within-limits.js';
import { anyReserved } from './line-up.js';
import { limitReached, type LimitReached } from './rate-limit.js';
import type { Source } from './work-sources.js';

/** Milliseconds until each source has work, or null if it has none. */
export interface FoundWork {
  paused: boolean;
  revision: number;
  version: number;
  several_filters: boolean;
  /** The tasks must be lined up, or restored, before any can be found. */
  unprepared: boolean;
  tasks: Record<TaskSource, number | null>;
  reached: LimitReached | null;
  others: Record<Exclude<Source, TaskSource>, number | null>;
}

export function tasksDueIn(consumer: ConsumerRef, filter: SubjectFilter, source: TaskSource): Sql {
  return source === 'available' || source === 'retryable'
    ? dueIn(consumer, filter, source)
    : abandonedDueIn(consumer, filter, source);
}

/**
 * Asks every source at once, without a lock, for a FoundWork. There is no row if the consumer has been deleted.
 * A sweep reads every Running task, so one is called for only when `thorough`. The search for unwanted tasks is
 * costly to plan, so it is left out unless `severalFilters`.
 */
export function findWork(
  consumer: ConsumerRef,
  filter: SubjectFilter,
  { thorough, severalFilters }: { thorough: boolean; severalFilters: boolean },
): Sql {
  const nowIf = (condition: Sql): Sql => sql`CASE WHEN ${condition} THEN 0 END`;
  const due = (source: TaskSource): Sql => tasksDueIn(consumer, filter, source);
  return sql`
    SELECT paused, revision, version, several_filters, restoring OR ${liningUp} AS unprepared,
      ${limitReached(consumer)} AS reached,
      json_build_object(
        'available', ${due('available')}, 'retryable', ${due('retryable')},
        'timedOut', ${due('timedOut')}, 'isolated', ${due('isolated')}) AS tasks,
      json_build_object(
        'log', ${nowIf(sql`position < ${consumer.log.head}`)},
        'keys', ${nowIf(anyFreedKeys(consumer))},
        'lapsed', ${nowIf(sql`${thorough}::boolean AND EXISTS (SELECT FROM ${claimsOf(consumer)})`)},
        'pauseEnd', paused_until - ${now},
        'reserved', ${nowIf(anyReserved(consumer))},
        'unwanted', ${severalFilters ? nowIf(anyBlockedKeys(consumer)) : sql`NULL`}) AS others
    FROM (${consumer.row}) consumer, (SELECT * FROM ${consumer.own('consumer_controls')}) controls`;
}
