import { ClaimLostError, type Message, TaskState } from 'nestjs-kanthorq/core';
import type pg from 'pg';
import { expect, test } from 'vitest';
import { collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';

/** Runs `first` on the first delivery, with a client; later deliveries just return. */
async function deliver(first: (message: Message, tx: pg.Client) => Promise<unknown>) {
  const { box, q, publisher } = await setUp({ pollInterval: 600_000 });
  const tx = await box.begin();
  const hooks: string[] = [];
  for (const name of ['completed', 'retried'] as const) q.on(name, () => hooks.push(name));
  await collect(q, { backoff: 0 }, (message) => message.task.attemptCount === 1 && first(message, tx));
  const [id] = await publisher.send({ subject: 'a', body: 0 });
  await expect.poll(() => hooks).toContain('completed');
  const task = (await q.tasks('worker').get(id!))!;
  return { hooks, attempts: task.attemptCount, errors: task.errors.map(({ message }) => message) };
}

const once = { hooks: ['completed'], attempts: 1, errors: [] };
const retriedFor = (error: string) => ({
  hooks: ['retried', 'completed'],
  attempts: 2,
  errors: [expect.stringContaining(error)],
});

test('an ack that commits completes the task, however often it is repeated', async () => {
  const outcome = await deliver(async ({ ack }, tx) => {
    await ack({ tx });
    await ack({ tx });
    await ack();
    await tx.query('COMMIT');
  });
  expect(outcome).toEqual(once);
});

test('an ack that rolls back is retried, with the handler’s error if there is one', async () => {
  const ackAndRollBack = ({ ack }: Message, tx: pg.Client) => ack({ tx }).then(() => tx.query('ROLLBACK'));
  expect(await deliver(ackAndRollBack)).toEqual(retriedFor('rolled back'));
  expect(
    await deliver((message, tx) => ackAndRollBack(message, tx).then(() => Promise.reject(new Error('mine')))),
  ).toEqual(retriedFor('mine'));
});

test('an ack that a savepoint undoes is retried', async () => {
  const outcome = await deliver(async ({ ack }, tx) => {
    await tx.query('SAVEPOINT s');
    await ack({ tx });
    await tx.query('ROLLBACK TO s; COMMIT');
  });
  expect(outcome).toEqual(retriedFor('rolled back'));
});

test('a transaction that outlives its handler still decides', async () => {
  const endLater =
    (end: string) =>
    async ({ ack }: Message, tx: pg.Client) => {
      await ack({ tx });
      void tx.query(`SELECT pg_sleep(0.05); ${end}`);
    };
  expect(await deliver(endLater('COMMIT'))).toEqual(once);
  expect(await deliver(endLater('ROLLBACK'))).toEqual(retriedFor('rolled back'));
});

test('a connection that dies with an ack in it is retried', async () => {
  const outcome = await deliver(async ({ ack }, tx) => {
    await ack({ tx });
    await tx.query('SELECT pg_terminate_backend(pg_backend_pid())');
  });
  expect(outcome).toEqual(retriedFor('terminating connection'));
});

test('a handler may try its transaction again, but not commit twice', async () => {
  let second: unknown;
  const outcome = await deliver(async ({ ack }, tx) => {
    await ack({ tx });
    await tx.query('ROLLBACK');
    await tx.query('BEGIN');
    await ack({ tx });
    await tx.query('COMMIT');
    await tx.query('BEGIN');
    second = await ack({ tx }).catch((error) => error);
    await tx.query('ROLLBACK');
  });
  expect(second).toBeInstanceOf(ClaimLostError);
  expect(outcome).toEqual(once);
});

test.each(['COMMIT', 'ROLLBACK'])('a nack in a transaction records one error after %s', async (end) => {
  const outcome = await deliver(({ nack }, tx) => nack(new Error('mine'), { tx }).then(() => tx.query(end)));
  expect(outcome).toEqual(retriedFor('mine'));
});

test('an open ack holds up neither other acks nor a cancel, and no sweep takes its task', async () => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  const acked = gate();
  const seen = await collect(q, { visibilityTimeout: 1001 }, async ({ event, ack }) => {
    if (event.id === 'open') await ack({ tx }).then(acked.open);
  });
  await publisher.send(['open', 'other'].map((id) => ({ id, subject: 'a', body: id })));
  await acked.opened;
  await stateOf(q, 'other').toBe(TaskState.Completed);
  expect(await q.tasks('worker').cancel('open')).toEqual({ changed: [], unchanged: ['open'] });

  await box.query(`DELETE FROM ${box.schema}.kanthorq_workers`);
  const rival = await box.connect();
  const taken = await collect(rival);
  await rival.drain();
  await tx.query('COMMIT');
  await stateOf(q, 'open').toBe(TaskState.Completed);
  expect([seen.bodies(), taken.bodies()]).toEqual([['open', 'other'], []]);
});

test('an extension under way is not taken for a lost claim by a failure or another extension', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q, { backoff: 600_000, concurrency: 1 }, async ({ extend }) => {
    await Promise.all([extend(60_000), extend(60_000)]);
    void extend(60_000);
    for (const _ of range(5)) await Promise.resolve();
    throw new Error('boom');
  });
  await publisher.send(range(40).map((body) => ({ subject: 'a', body })));
  await expect
    .poll(() =>
      box.count('kanthorq_consumer_worker', `state = 102 AND attempted_error -> 0 ->> 'message' = 'boom'`),
    )
    .toBe(40);
  expect(seen.messages).toHaveLength(40);
});
