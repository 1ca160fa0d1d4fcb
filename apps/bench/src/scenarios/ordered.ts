import { analyze, drain, publish } from '../harness/steps.js';
import { backlogSize } from './drain.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'ordered',
  title: 'Drain in order, 1,000 keys',
  method: 'As the drain, with keys taking turns. The order within each key is checked.',
  contenders: ['kanthorq', 'release'],
  columns: { rate: 'tasks/s', events: 'events' },
  quick: true,
  workload: () => ({ ordered: true }),
  async measure(trial): Promise<Figures> {
    const backlog = { events: backlogSize(trial), shape: { keys: 1000 } };
    await publish(trial, backlog);
    await analyze(trial);
    return { rate: (await drain(trial, backlog)).rate, events: backlog.events };
  },
};
