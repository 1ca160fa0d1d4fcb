import { countRows } from '../contenders/contender.js';
import { CREATE_ORDERS } from '../contenders/orders.js';
import { analyze, type Backlog, drain, publish } from '../harness/steps.js';
import type { Trial } from '../harness/trial.js';
import type { Figures, Scenario } from './scenario.js';

async function drainIntoOrders(trial: Trial, backlog: Backlog): Promise<Figures> {
  const { events } = backlog;
  await trial.db.query(CREATE_ORDERS);
  await publish(trial, backlog);
  await analyze(trial);
  const { rate } = await drain(trial, backlog);
  const orders = await countRows(trial.db, 'orders');
  if (orders !== events) throw new Error(`${events} messages were handled, but ${orders} orders are stored.`);
  return { rate, events };
}

export const transactional: Scenario = {
  name: 'transactional',
  title: 'A transactional handler with one insert',
  method:
    'As the drain, with a transaction for each message and 16 at once. KanthorQ and the bare table use TypeORM, and ' +
    'pg-boss its own pool. The bare table has an UPDATE by primary key in place of the ack, and fetches nothing.',
  contenders: ['kanthorq-default', 'pg-boss', 'floor'],
  columns: { rate: 'messages/s', events: 'messages' },
  chart: [{ figure: 'rate', better: 'higher' }],
  quick: true,
  workload: () => ({ transactional: { messages: 1 } }),
  measure: (trial) =>
    drainIntoOrders(trial, {
      events: trial.size(trial.options.contender === 'pg-boss' ? 5000 : 15_000, 500),
    }),
};

export const transactionalBatches: Scenario = {
  name: 'transactional-batches',
  title: 'A transactional handler with one insert for each message, in batches of 100',
  method: 'As with a transaction for each message, but a batch shares one.',
  contenders: transactional.contenders,
  columns: transactional.columns,
  workload: () => ({ transactional: { messages: 100 } }),
  measure: (trial) => drainIntoOrders(trial, { events: trial.size(50_000, 2000) }),
};

export const transactionalProjection: Scenario = {
  name: 'transactional-projection',
  title: 'A transactional projection with one insert for each message',
  method:
    'As the projection: one partition and batched acks. The bare table makes the same inserts through TypeORM, ' +
    '100 to a transaction, and fetches nothing.',
  contenders: ['kanthorq', 'floor'],
  columns: transactional.columns,
  workload: () => ({ projection: true, transactional: { messages: 100 } }),
  measure: (trial) =>
    drainIntoOrders(trial, { events: trial.size(30_000, 1000), shape: { keys: 1000, keyRun: 10 } }),
};
