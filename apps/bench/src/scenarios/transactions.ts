import { checkStored, drain } from '../harness/steps.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'transactions',
  title: '32 business transactions at once',
  method:
    'Each TypeORM transaction inserts an order, then publishes one event or inserts it into a bare outbox table. ' +
    'No worker runs meanwhile.',
  contenders: ['kanthorq', 'floor'],
  columns: { rate: 'commits/s', events: 'events' },
  quick: true,
  async measure(trial): Promise<Figures> {
    const publisher = await trial.publisher();
    // At these rates Node is still compiling after several seconds, on the cores that PostgreSQL needs.
    const load = { inFlight: 32, warmUp: trial.size(6000, 400), duration: trial.size(6000, 800) };
    const { rate, sent: events } = await publisher.call('sendInTransactions', load);
    await publisher.call('close');
    await checkStored(trial, events);
    await drain(trial, { events });
    return { rate, events };
  },
};
