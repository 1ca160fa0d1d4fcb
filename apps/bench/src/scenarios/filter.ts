import { RARE_SUBJECT } from '../events.js';
import { analyze, drain, publish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'filter',
  title: 'A filter that matches 1 event in 1,000',
  method: 'As the drain. The rate is of events passed, matching or not.',
  contenders: ['kanthorq'],
  columns: { rate: 'events/s', events: 'events' },
  workload: () => ({ filter: RARE_SUBJECT }),
  async measure(trial): Promise<Figures> {
    const backlog = { events: trial.size(300_000, 30_000), shape: { rareEvery: 1000 } };
    await publish(trial, backlog);
    await analyze(trial);
    return { rate: (await drain(trial, backlog)).rate, events: backlog.events };
  },
};
