import { analyze, drain, publish } from '../harness/steps.js';
import { mostAtOnce } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

const LIMIT: number = 20;

export const scenario: Scenario = {
  name: 'global-concurrency',
  title: 'At most 20 handlers at once, in two processes',
  method:
    'Each process could run 20. Handlers take 50 ms, so 400 tasks a second is the most that the limit allows. ' +
    "pg-boss's jobs are all of one group.",
  contenders: ['kanthorq-default', 'pg-boss', 'bullmq-postgres', 'bullmq-redis'],
  columns: { rate: 'tasks/s', peak: 'most at once', events: 'events' },
  workload: () => ({ concurrency: LIMIT, limits: { globalConcurrency: LIMIT } }),
  async measure(trial): Promise<Figures> {
    const events = trial.size(2000, 300);
    await publish(trial, { events });
    await analyze(trial);
    const { rate, calls } = await drain(
      trial,
      { events },
      { processes: 2, handlerTime: 50, recordCalls: true },
    );
    return { rate, peak: mostAtOnce(calls), events };
  },
};
