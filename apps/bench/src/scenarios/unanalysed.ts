import { drain, publish } from '../harness/steps.js';
import { backlogSize } from './drain.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'unanalysed',
  title: 'Drain tables that were never analysed',
  method: 'As the drain, without ANALYZE. A rate far from that one points to a bad plan.',
  contenders: ['kanthorq', 'graphile-batched', 'pg-boss'],
  columns: { rate: 'tasks/s', events: 'events' },
  async measure(trial): Promise<Figures> {
    const events = backlogSize(trial);
    await publish(trial, { events });
    return { rate: (await drain(trial, { events })).rate, events };
  },
};
