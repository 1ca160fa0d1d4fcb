import { analyze, drain, publish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

const CONSUMERS: number = 10;

export const scenario: Scenario = {
  name: 'fan-out',
  title: 'Fan-out to 10 consumers',
  method: 'As the drain, with all the consumers in one process. WAL covers publishing and all ten tasks.',
  contenders: ['kanthorq'],
  columns: { tasks: 'tasks/s', rate: 'events/s', wal: 'WAL bytes/event', events: 'events' },
  workload: () => ({ consumers: CONSUMERS }),
  async measure(trial): Promise<Figures> {
    const events = trial.size(20_000, 3000);
    const published = await publish(trial, { events });
    await analyze(trial);
    const { rate, walPerEvent } = await drain(trial, { events });
    return { tasks: rate * CONSUMERS, rate, wal: published.walPerEvent + walPerEvent, events };
  },
};
