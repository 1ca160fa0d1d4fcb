import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';
import { engineOf } from '../../kanthorq.js';
import { listConsumers } from '../consumers/consumer-registry.js';
import { forgetIdleKeys } from './advance-keys.js';

/** "a1" is the first event of the key "a". */
const keyed = (...ids: string[]) => ids.map((id) => ({ id, subject: 's', body: id, key: id[0] }));
const noPolling = { pollInterval: 600_000 };
const ordered = true;

test('each key is handled one at a time and in order, across processes and retries', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const done = new Map<string, number[]>(range(7).map((key) => [`k${key}`, []]));
  const busy = new Set<string>();
  const overlaps: string[] = [];
  for (const worker of [q, await box.connect(noPolling), await box.connect(noPolling)]) {
    await collect(worker, { ordered, backoff: 1, concurrency: 3 }, async ({ event: { key, body }, task }) => {
      if (busy.has(key!)) overlaps.push(key!);
      busy.add(key!);
      await new Promise(setImmediate);
      busy.delete(key!);
      if (body % 11 === 0 && task.attemptCount === 1) throw new Error('once');
      done.get(key!)!.push(body);
    });
  }
  for (const start of [0, 70, 140])
    await publisher.send(range(70).map((n) => ({ subject: 's', body: start + n, key: `k${n % 7}` })));
  await expect.poll(() => [...done.values()].flat().length).toBe(210);
  expect(overlaps).toEqual([]);
  expect([...done.values()]).toEqual(range(7).map((key) => range(30).map((n) => key + 7 * n)));
});

test('a failing key holds up only itself, and events without a key are unordered', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { ordered, backoff: 600_000, concurrency: 3 }, ({ event, signal }) => {
    if (event.key === 'bad') throw new Error('boom');
    return event.body === 'slow' && aborted(signal);
  });
  await publisher.send(range(12_000).map(() => ({ subject: 's', body: 'bad', key: 'bad' })));
  await publisher.send([
    { subject: 's', body: 'slow' },
    { subject: 's', body: 'free' },
    ...keyed('a1', 'a2'),
  ]);
  await expect.poll(seen.bodies).toEqual(['bad', 'slow', 'free', 'a1', 'a2']);
});

test('a discarded or cancelled task frees its key, and joins the back of the line when resumed', async () => {
  const { q, publisher } = await setUp(noPolling);
  const release = gate();
  const seen = await collect(q, { ordered, backoff: 600_000 }, ({ event, task }) => {
    if (task.attemptCount === 1 && event.id === 'a1') throw new DiscardError();
    if (task.attemptCount === 1 && event.id === 'a2') throw new Error('boom');
    return event.id === 'a3' && release.opened;
  });
  await publisher.send(keyed('a1', 'a2', 'a3', 'a4'));
  await stateOf(q, 'a2').toBe(TaskState.Retryable);
  expect(await q.tasks('worker').get('a3')).toMatchObject({ state: TaskState.Available, keyTurn: 'waits' });
  await q.tasks('worker').cancel('a2');
  await seen.reach(3);
  await q.tasks('worker').resume(['a2', 'a1']);
  await expect
    .poll(() => q.tasks('worker').list({ state: TaskState.Available }))
    .toMatchObject(['a1', 'a2', 'a4'].map((eventId) => ({ eventId, keyTurn: 'waits' })));
  release.open();
  await expect.poll(seen.bodies).toEqual(['a1', 'a2', 'a3', 'a4', 'a1', 'a2']);
});

test('with onDiscard: block a key waits until its task is resumed or skipped', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { ordered: { onDiscard: 'block' }, attemptMax: 0 }, ({ event, task }) => {
    if (event.id.endsWith('1') && task.attemptCount === 1) throw new Error('boom');
  });
  await publisher.send(keyed('a1', 'b1', 'a2', 'b2', 'b3', 'b4'));
  await q.drain();
  await publisher.send(keyed('a3'));
  await q.drain();
  expect(seen.bodies()).toEqual(['a1', 'b1']);

  const tasks = q.tasks('worker');
  await tasks.resume('a1');
  await expect.poll(seen.bodies).toEqual(['a1', 'b1', 'a1', 'a2', 'a3']);
  await tasks.cancel('b3');
  expect(await tasks.skip(['b1', 'b2'])).toEqual({ changed: ['b1'], unchanged: ['b2'] });
  await q.drain();
  expect(seen.bodies().slice(5)).toEqual(['b2']);
  await tasks.skip('b3');
  await expect.poll(() => seen.bodies().slice(5)).toEqual(['b2', 'b4']);
  await stateOf(q, 'b1').toBe(TaskState.Discarded);
});

test('a delayed event joins its line when it is due, and still waits its turn', async () => {
  const { q, publisher } = await setUp(noPolling);
  const release = gate();
  const seen = await collect(q, { ordered }, ({ event }) => event.id === 'a2' && release.opened);
  await q.drain();
  await publisher.send([{ ...keyed('a1')[0]!, delay: 1000 }, ...keyed('a2', 'a3')]);
  await expect.poll(() => q.tasks('worker').get('a1')).toMatchObject({ keyTurn: 'waits' });
  release.open();
  await expect.poll(seen.bodies).toEqual(['a2', 'a3', 'a1']);
});

test('a snoozed task keeps its key, and an ack in a transaction frees it at commit', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const tx = await box.begin();
  const acked = gate();
  const seen = await collect(q, { ordered }, ({ event, task, ack, snooze }) => {
    if (event.id === 'a1') return task.attemptCount === 1 ? snooze(20) : ack({ tx }).then(acked.open);
    return undefined;
  });
  await publisher.send(keyed('a1'));
  await acked.opened;
  await publisher.send(keyed('a2', 'b1'));
  await expect.poll(seen.bodies).toEqual(['a1', 'a1', 'b1']);
  await tx.query('COMMIT');
  await expect.poll(seen.bodies).toEqual(['a1', 'a1', 'b1', 'a2']);
});

test('order holds between instances that declare different subjects', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const order: unknown[] = [];
  await collect(q, { ordered, subjects: 'x' }, ({ event }) => order.push(event.body));
  await collect(await box.connect(noPolling), { ordered, subjects: 'y' }, ({ event }) =>
    order.push(event.body),
  );
  await publisher.send(range(10).map((body) => ({ subject: body % 2 ? 'x' : 'y', body, key: 'k' })));
  await expect.poll(() => order).toEqual(range(10));
});

test('turning ordered off lets the waiting tasks go', async () => {
  const { q, publisher } = await setUp(noPolling);
  const before = await collect(q, { ordered: { onDiscard: 'block' }, attemptMax: 0 }, () =>
    Promise.reject(new Error('boom')),
  );
  await publisher.send(keyed('a1', 'a2', 'a3'));
  await q.drain();
  await before.subscriber.stop();
  const after = await collect(q);
  await expect.poll(after.bodies).toEqual(['a2', 'a3']);
});

test('a backlog in which tasks only now and then wait for their key loses no freed key', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  // Long stretches of keys that nobody waits for, and then one that repeats at once.
  const keyOf = (n: number) => `k${n % 50 === 49 ? n - 1 : n}`;
  await publisher.send(range(1000).map((n) => ({ subject: 's', body: n, key: keyOf(n) })));
  const seen = await collect(q, { ordered, batchSize: 5, concurrency: 20 });
  await seen.reach(1000);
  const bodies = seen.bodies();
  for (const n of range(20)) expect(bodies.indexOf(50 * n + 48)).toBeLessThan(bodies.indexOf(50 * n + 49));
  await expect.poll(() => box.count('kanthorq_freed_keys')).toBe(0);
});

test.each([
  ['came from the log', { key: 'a' }, true],
  ['was delayed', { key: 'a', delay: 100 }, true],
  ['waits for another key', { key: 'b' }, false],
])('a pull forgets a freed key only if nobody waits for it, beside a task that %s', async (_, next, kept) => {
  const { q, publisher } = await setUp(noPolling);
  const release = gate();
  const seen = await collect(q, { ordered }, ({ event, signal }) =>
    event.id === 'a1' ? release.opened : aborted(signal),
  );
  await publisher.send(keyed('a1', 'b1'));
  await seen.reach(2);
  await publisher.send({ id: 'next', subject: 's', body: 0, ...next });
  await expect.poll(() => q.tasks('worker').get('next')).toMatchObject({ keyTurn: 'waits' });
  await q.consumer('worker').pause();
  release.open();
  await expect.poll(() => q.tasks('worker').get('a1')).toMatchObject({ state: TaskState.Completed });

  const [consumer] = await listConsumers(engineOf(q));
  expect(await engineOf(q).db.query(forgetIdleKeys(consumer!.ref))).toEqual([{ more: kept }]);
});
