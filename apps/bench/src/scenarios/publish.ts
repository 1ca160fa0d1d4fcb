import { publish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'publish',
  title: 'Publish in batches of 1,000',
  method: 'One process, one batch at a time, no worker running. The bare table uses COPY.',
  contenders: ['kanthorq', 'release', 'graphile', 'pg-boss', 'bullmq-postgres', 'bullmq-redis', 'floor'],
  columns: { rate: 'events/s', events: 'events' },
  chart: [{ figure: 'rate', better: 'higher' }],
  quick: true,
  async measure(trial): Promise<Figures> {
    const events = trial.size(100_000, 5000);
    return { rate: (await publish(trial, { events })).rate, events };
  },
};
