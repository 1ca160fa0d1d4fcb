import { analyze, drain, publish } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'scaling',
  title: 'Handlers of 50 ms over several processes',
  method: 'Each process runs 50 handlers at once, so 1,000 tasks a second is the most that one can do.',
  contenders: ['kanthorq-default'],
  variants: ['1', '2', '4'],
  columns: { rate: 'tasks/s', processes: 'processes', events: 'events' },
  workload: () => ({ concurrency: 50 }),
  async measure(trial): Promise<Figures> {
    const processes = Number(trial.options.variant);
    const events = processes * trial.size(5000, 1000);
    await publish(trial, { events });
    await analyze(trial);
    return { rate: (await drain(trial, { events }, { processes, handlerTime: 50 })).rate, processes, events };
  },
};
