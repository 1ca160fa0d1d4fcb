import { checkStored, drain } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'send',
  title: 'Single sends, 64 in flight',
  method:
    'One process sends for a fixed time after a warm-up, with no worker running. The bare table uses INSERT.',
  contenders: ['kanthorq', 'graphile', 'pg-boss', 'bullmq-postgres', 'bullmq-redis', 'floor'],
  columns: { rate: 'events/s', events: 'events' },
  chart: [{ figure: 'rate', better: 'higher' }],
  quick: true,
  async measure(trial): Promise<Figures> {
    const publisher = await trial.publisher();
    const load = { inFlight: 64, warmUp: trial.size(1500, 500), duration: trial.size(2500, 500) };
    const { rate, sent: events } = await publisher.call('sendSingles', load);
    await publisher.call('close');
    await checkStored(trial, events);
    // Our overlapping commits must not only be stored: each has to reach the consumer.
    if (trial.options.contender === 'kanthorq') await drain(trial, { events });
    return { rate, events };
  },
};
