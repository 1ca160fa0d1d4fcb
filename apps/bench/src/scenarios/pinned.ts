import { setTimeout as sleep } from 'node:timers/promises';
import { stream } from '../harness/steps.js';
import { median } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'pinned',
  title: 'A pinned snapshot at 1,000 events/s',
  method:
    'Single sends from another process before, while and after a REPEATABLE READ transaction is held open. ' +
    'Each p50 is of the last 15 seconds of its phase, the worst of the pinned one. Nothing is vacuumed by hand.',
  contenders: ['kanthorq-default'],
  columns: {
    before: 'p50 ms before',
    pinned: 'p50 ms pinned',
    after: 'p50 ms after',
    overall: 'p50 ms, whole pin',
    seconds: 'seconds pinned',
  },
  once: true,
  async measure(trial): Promise<Figures> {
    // One event a millisecond, so these are both durations and counts.
    const window = trial.size(15_000, 1000);
    const before = trial.size(20_000, 2000);
    const pinned = trial.size(300_000, 4000);
    // Long enough for autovacuum, which comes once a minute, and then a window.
    const after = trial.size(80_000, 2000);

    const latencies = await stream(trial, { events: before + pinned + after, gap: 1 }, async () => {
      await sleep(before);
      await trial.db.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
      await trial.db.query('SELECT count(*) FROM pg_class');
      trial.options.progress(`pinned for ${pinned / 1000} s`);
      await sleep(pinned);
      await trial.db.query('COMMIT');
      trial.options.progress(`recovering for ${after / 1000} s`);
    });
    const endingAt = (end: number): number => median(latencies.slice(end - window, end));
    return {
      before: endingAt(before),
      pinned: endingAt(before + pinned),
      after: endingAt(latencies.length),
      overall: median(latencies.slice(before, before + pinned)),
      seconds: pinned / 1000,
    };
  },
};
