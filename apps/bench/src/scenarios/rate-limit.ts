import { analyze, drain, publish } from '../harness/steps.js';
import { mostWithin } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

const LIMITS: Record<string, { max: number; per: number }> = {
  '500 a second': { max: 500, per: 1000 },
  '10 in 100 ms': { max: 10, per: 100 },
};

export const scenario: Scenario = {
  name: 'rate-limit',
  title: 'A rate limit under a backlog',
  method:
    "Two worker processes with empty handlers, for about 8 seconds. The rate leaves out the first window's burst. " +
    "The fullest window is that with the most handler starts, wherever it begins, by the handlers' own clock.",
  contenders: ['kanthorq-default', 'bullmq-postgres', 'bullmq-redis'],
  variants: Object.keys(LIMITS),
  columns: { reached: '% of the rate', fullest: 'fullest window, % of the limit', events: 'events' },
  workload: (variant) => ({ limits: { rateLimit: LIMITS[variant!] } }),
  async measure(trial): Promise<Figures> {
    const { max, per } = LIMITS[trial.options.variant!]!;
    const windows = trial.size(8000, 2000) / per;
    const events = max * (windows + 1);
    await publish(trial, { events });
    await analyze(trial);
    const { calls } = await drain(trial, { events }, { processes: 2, recordCalls: true });
    const starts = calls.map(({ start }) => start).sort((a, b) => a - b);
    const reached = (100 * windows * per) / (starts.at(-1)! - starts[max - 1]!);
    return { reached, fullest: (100 * mostWithin(starts, per)) / max, events };
  },
};
