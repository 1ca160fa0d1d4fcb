// Some rows do not show yet what has become of their tasks. Few consumers have such rows, so only they are asked.
import { now, raw, sql } from '../../database/sql.js';
import { lostTasks, workerIsLost } from '../../queue/tasks/lost-tasks.js';
import type { TaskState } from '../../queue/tasks/task.js';
import { currentTask } from '../../queue/tasks/unreached.js';
import type { Engine } from '../../runtime/engine.js';
import { askEach, type RunOnce } from '../ask-each.js';
import { EXACT_UP_TO } from './count-tasks.js';
import type { Reader } from './held-events.js';
import { markRecovering, older, STATES } from './task-stats.js';

/** The tasks of a worker that has died wait, although they are Running until a subscriber sweeps them. */
export async function countLostTasks({ db, tables }: Engine, run: RunOnce, readers: Reader[]): Promise<void> {
  const crashed = await db.read<{ number: number }>(
    sql`SELECT DISTINCT consumer_number AS number FROM ${tables.claims} WHERE ${workerIsLost(tables)}`,
  );
  const numbers = new Set(crashed.map(({ number }) => number));
  const { rows } = await askEach<Reader, { count: number; age: number | null }>(
    run,
    readers.filter(({ ref }) => numbers.has(ref.number)),
    ({ ref }) => sql`SELECT count(*), ${now} - min(lost_at) AS age FROM (${lostTasks(ref)}) task`,
  );
  for (const [{ stats }, [lost]] of rows) {
    stats.oldestWaitingAge = older(stats.oldestWaitingAge, lost?.age);
    markRecovering(stats, lost?.count ?? 0);
  }
}

/** A cancel counts from its commit on, although it is only a note until the consumer comes to its task. */
export async function countPendingCancels(
  { db, tables }: Engine,
  run: RunOnce,
  readers: Reader[],
): Promise<void> {
  const noted = await db.read<{ number: number; count: number }>(sql`
    SELECT consumer_number AS number, count(DISTINCT seq) FROM ${tables.named('kanthorq_pending_changes')}
    WHERE change = 'cancel' GROUP BY 1`);
  const notes = new Map(noted.map(({ number, count }) => [number, count]));
  const { rows } = await askEach<Reader, { state: TaskState; scheduled: boolean; count: number }>(
    run,
    readers.filter(({ ref }) => notes.has(ref.number)),
    // Notes on tasks that have rows are the earliest, and are applied soon.
    ({ ref }) => sql`
      SELECT state, schedule_at > ${now} AS scheduled, count(*) FROM (
        SELECT DISTINCT ON (seq) seq, event_id FROM ${ref.own('pending_changes')} AND change = 'cancel'
        ORDER BY seq LIMIT ${raw(EXACT_UP_TO)}
      ) note, LATERAL (SELECT * FROM ${currentTask(ref, sql`note.event_id`, sql`note.seq`)} OFFSET 0) task GROUP BY 1, 2`,
  );
  for (const [{ ref, stats }, stored] of rows) {
    const { tasks } = stats;
    tasks.cancelled += notes.get(ref.number) ?? 0;
    for (const { state, scheduled, count } of stored) {
      const name = (['available', 'running', 'retryable'] as const).find((open) => STATES[open] === state);
      // A task that has ended is not cancelled any more.
      const from = name ?? 'cancelled';
      tasks[from] = Math.max(0, tasks[from] - count);
      if (name === 'available' && scheduled) stats.scheduled = Math.max(0, stats.scheduled - count);
    }
  }
}
