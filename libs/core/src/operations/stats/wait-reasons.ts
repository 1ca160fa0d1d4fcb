import { raw, sql } from '../../database/sql.js';
import { type LimitReached, limitReached } from '../../queue/claims/rate-limit.js';
import { abandoned } from '../../queue/tasks/find-tasks.js';
import { isolated } from '../../queue/tasks/sweep-tasks.js';
import { askEach, type RunOnce } from '../ask-each.js';
import { EXACT_UP_TO } from './count-tasks.js';
import type { Reader } from './held-events.js';

/** Sets `limitedBy`. A limit on all tasks comes before one on some keys, because it holds those up too. */
export async function noteWaitReasons(run: RunOnce, readers: Reader[], inLine: Set<number>): Promise<void> {
  const active = readers.filter(({ stats }) => !stats.paused);
  for (const { ref, stats } of active) {
    if (inLine.has(ref.number)) stats.limitedBy = stats.ordered ? 'ordered' : 'keyConcurrency';
    else if (stats.debounce && stats.scheduled > 0) stats.limitedBy = 'debounce';
  }
  const { rows } = await askEach<Reader, { reached: LimitReached | null }>(
    run,
    active.filter(
      ({ stats }) => stats.oldestWaitingAge !== null && (stats.rateLimit ?? stats.globalConcurrency),
    ),
    ({ ref }) => sql`SELECT ${limitReached(ref)} AS reached`,
  );
  for (const [{ stats }, [row]] of rows) stats.limitedBy = row?.reached?.limit ?? stats.limitedBy;
}

/** Sets `isolated`, which is why a recovery is slow. */
export async function countIsolated(run: RunOnce, readers: Reader[]): Promise<void> {
  const { rows } = await askEach<Reader, { count: number }>(
    run,
    readers.filter(({ stats }) => stats.recovering > 0),
    ({ ref }) => sql`
      SELECT count(*) FILTER (WHERE alone)
      FROM (SELECT ${isolated} AS alone FROM ${ref.table} WHERE ${abandoned} LIMIT ${raw(EXACT_UP_TO)}) task`,
  );
  for (const [{ stats }, [row]] of rows) stats.isolated = Math.min(stats.recovering, row?.count ?? 0);
}
