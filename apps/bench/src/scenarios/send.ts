import { drain, sendSingles } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'send',
  title: 'Single sends, 64 in flight',
  method:
    'One process sends for a fixed time after a warm-up, with no worker running. The bare table uses INSERT.',
  contenders: ['kanthorq', 'release', 'graphile', 'pg-boss', 'bullmq-postgres', 'bullmq-redis', 'floor'],
  columns: { rate: 'events/s', events: 'events' },
  chart: [{ figure: 'rate', better: 'higher' }],
  quick: true,
  async measure(trial): Promise<Figures> {
    const { rate, events } = await sendSingles(trial, 64);
    // Our overlapping commits must not only be stored: each has to reach the consumer.
    if (trial.options.contender === 'kanthorq') await drain(trial, { events });
    return { rate, events };
  },
};
