// A process that runs consumers and a projection on the core alone, and notes what it did in the ledger.
import fs from 'node:fs';
import path from 'node:path';
import { type Message, MessageHandlerRegister, type TransactionOptions } from 'nestjs-kanthorq/core';
import { connect, inTransaction, PATIENT, report, settings, untilDone } from './child.js';
import { chance } from './plan.js';
import type { Order } from './protocol.js';

const connecting = connect();
let freezing = false;

process.on('message', (order: Order) => {
  if (order.type === 'freeze') freezing = true;
  if (order.type === 'add consumer') void addLateConsumer();
});

/** Written before the handler returns, so a kill cannot lose the note of a task that completed. */
function journal(consumer: string): (messages: Message<number>[]) => void {
  const file = fs.openSync(path.join(settings.directory, `${consumer}.${process.pid}`), 'a');
  return (messages) => void fs.writeSync(file, messages.map(({ event }) => `${event.body}\n`).join(''));
}

function takeEffect(
  row: [consumer: string, n: number, partition?: number, position?: number],
  ack: (options: TransactionOptions) => Promise<void>,
): Promise<void> {
  const [consumer, n, partition, position] = row;
  return inTransaction(async (tx) => {
    await tx.query('INSERT INTO ledger.effects (consumer, n, partition, position) VALUES ($1, $2, $3, $4)', [
      consumer,
      n,
      partition,
      position,
    ]);
    if (freezing && consumer === 'payments') {
      freezing = false;
      report({ type: 'frozen' });
      process.kill(process.pid, 'SIGSTOP');
    }
    await ack({ tx });
  });
}

function withEffect(consumer: string): (message: Message<number>) => Promise<void> {
  return async ({ event, task, ack }) => {
    if (task.attemptCount === 1 && chance(settings.seed, 'throw', event.body) < 0.005)
      throw new Error('Planned.');
    await takeEffect([consumer, event.body], ack);
  };
}

async function addLateConsumer(): Promise<void> {
  const q = await connecting;
  const note = journal('late');
  await untilDone(() =>
    q.subscribe<number>({ ...PATIENT, consumer: 'late', subjects: '>', batch: true, batchSize: 500 }, note),
  );
}

const q = await connecting;
const note = journal('all');
await untilDone(() =>
  q.subscribe<number>({ ...PATIENT, consumer: 'all', subjects: '>' }, (message) => note([message])),
);
await untilDone(() =>
  q.subscribe(
    { ...PATIENT, consumer: 'payments', subjects: 'payment', concurrency: 4 },
    withEffect('payments'),
  ),
);
await untilDone(() =>
  q.subscribe(
    { ...PATIENT, consumer: 'steps', subjects: 'step', ordered: true, concurrency: 4 },
    withEffect('steps'),
  ),
);
await untilDone(async () => {
  const store = await q.store('default');
  const merged = await store.aggregatedStream({
    name: 'entities',
    streamWildcards: ['entity-%'],
    partitions: 6,
  });
  const handlers = new MessageHandlerRegister().on('entry', ({ storedMessage, partition, position, ack }) =>
    takeEffect(['view', storedMessage.message.data as number, partition, position], ack),
  );
  await (await merged.subscription({ name: 'view', handlers, backoff: 200, concurrency: 4 })).start();
});
report({ type: 'ready' });
