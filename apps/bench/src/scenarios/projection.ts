import { analyze, drain, publish } from '../harness/steps.js';
import { backlogSize } from './drain.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'projection',
  title: 'Projection with batched acks',
  method:
    'Catches up on 1,000 entity streams written 10 messages at a time, timed until it has shut down. ' +
    'The order within each stream is checked.',
  contenders: ['kanthorq'],
  columns: { rate: 'messages/s', events: 'messages' },
  quick: true,
  workload: () => ({ projection: true }),
  async measure(trial): Promise<Figures> {
    const backlog = { events: backlogSize(trial), shape: { keys: 1000, keyRun: 10 } };
    await publish(trial, backlog);
    await analyze(trial);
    return { rate: (await drain(trial, backlog)).rate, events: backlog.events };
  },
};
