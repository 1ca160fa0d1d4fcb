// The table "What an old instance cannot honour" of docs/operations.md, and that none of it leaves a task stuck.
import { setTimeout as sleep } from 'node:timers/promises';
import { MessageHandlerRegister, type SubscribeOptions, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { events, openView, tasksOf } from '../faults/support.js';
import { collect, gate, range, sandbox, stateOf } from '../support/harness.js';
import { connectRelease, release } from './release.js';

const HOUR = 3_600_000;
const keyed = (count: number, keys = 1) =>
  events(count).map((event) => ({ ...event, key: `k${event.body % keys}` }));

async function both() {
  const box = sandbox();
  const settings = { pollInterval: 50, cleanUpInterval: false } as const;
  const [old, q] = [await connectRelease(box, settings), await box.connect(settings)];
  /** Gives the consumer the options of a new instance, which takes no task. */
  const declare = (options: Partial<SubscribeOptions> = {}) => collect(q, { ...options, autoStart: false });
  return { box, old, q, declare, send: q.publisher().send.bind(q.publisher()) };
}

const LIMITS: Record<string, Partial<SubscribeOptions>> = {
  rateLimit: { rateLimit: { max: 2, per: 100 } },
  globalConcurrency: { globalConcurrency: 1 },
  keyConcurrency: { keyConcurrency: 2 },
  priority: { priority: ['urgent'] },
  debounce: { debounce: { wait: 50 } },
};

describe.each(Object.entries(LIMITS))('%s', (_, limit) => {
  test('does not hold it back', async () => {
    const { old, declare, send } = await both();
    await declare(limit);
    await send([...keyed(7), { subject: 'urgent', body: 7 }]);
    const end = gate();
    const seen = await collect(old, { concurrency: 8 }, () => end.opened);
    await expect.poll(seen.bodies).toEqual(range(8));
    end.open();
  });

  test('leaves no task stuck while both run', async () => {
    const { old, q, send } = await both();
    const options = { concurrency: 3, backoff: 10 };
    const work = () => sleep(5);
    const seen = [await collect(q, { ...options, ...limit }, work), await collect(old, options, work)];
    for (const _round of range(10))
      await Promise.all([send(keyed(8, 2)), old.publisher().send(keyed(4, 2)), sleep(30)]);
    await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 120 });
    const ids = seen.flatMap(({ messages }) => messages.map(({ event }) => event.id));
    expect(new Set(ids).size).toBe(ids.length);
  });

  test('leaves no task stuck after a rollback', async () => {
    const { old, q, send } = await both();
    await send(keyed(30, 2));
    const end = gate();
    const seen = await collect(q, { concurrency: 8, ...limit }, () => end.opened);
    await seen.reach(1);
    const stopped = seen.subscriber.stop();
    end.open();
    await stopped;
    await collect(old);
    await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 30 });
  });
});

test('it publishes no dead letter, keeps no result and no history, but waitFor sees its outcomes', async () => {
  const { box, old, q, declare, send } = await both();
  await declare({ subjects: 'a', deadLetter: 'dead', keepResult: true });
  const ids = await send(events(2));
  const ended = Promise.all(ids.map((id) => q.tasks('worker').waitFor(id)));
  await collect(
    old,
    { subjects: 'a' },
    ({ event }) => event.body === 0 || Promise.reject(new release.DiscardError()),
  );
  expect((await ended).map(({ state, result }) => [state, result])).toEqual([
    [TaskState.Completed, undefined],
    [TaskState.Discarded, undefined],
  ]);
  await old.close();
  await q.history();
  expect([await box.count('kanthorq_stream_default'), await box.count('kanthorq_history')]).toEqual([2, 0]);
});

test('it runs an event that was cancelled before it got there, unless a clean-up comes first', async () => {
  const { old, q, declare, send } = await both();
  await declare();
  const ids = await send([...events(1), { subject: 'a', body: 1, delay: HOUR }]);
  expect(await q.tasks('worker').cancel(ids)).toMatchObject({ changed: ids });
  const seen = await collect(old);
  await old.drain();
  await q.cleanUp();
  await old.drain({ delayed: true });
  expect(seen.bodies()).toEqual([0]);
  expect(await old.tasks('worker').get(ids[1]!)).toMatchObject({ state: TaskState.Cancelled });
});

test('it lets a later event overtake a resumed task', async () => {
  const { old, send } = await both();
  const broken = await collect(old, { ordered: true }, () => Promise.reject(new release.DiscardError()));
  await send(keyed(200, 200));
  await old.drain();
  await broken.subscriber.stop();
  await old.tasks('worker').resumeDiscarded();
  await send({ subject: 'a', key: 'k199', body: 200 });
  const seen = await collect(old, { ordered: true }, () => sleep(50));
  await expect.poll(() => seen.bodies().filter((n) => n >= 199)).toEqual([200, 199]);
});

test('it lets a later event overtake a task from before `ordered` was turned on', async () => {
  const { old, send } = await both();
  const broken = await collect(old, { backoff: HOUR }, () => Promise.reject(new Error('Later.')));
  const [id] = await send(keyed(1));
  await stateOf(old, id).toBe(TaskState.Retryable);
  await broken.subscriber.stop();
  await send({ subject: 'a', key: 'k0', body: 1 });
  await expect.poll((await collect(old, { ordered: true })).bodies).toEqual([1]);
});

test('it passes over events that only a stopped instance wants', async () => {
  const { old, q, send } = await both();
  await (await collect(q, { subjects: ['a', 'b'] })).subscriber.stop();
  const narrow = await collect(old, { subjects: 'a' });
  await send([{ subject: 'b', body: 'passed' }, ...events(1)]);
  await narrow.reach(1);
  await narrow.subscriber.stop();
  const wide = await collect(q, { subjects: ['a', 'b'] });
  await send({ subject: 'b', body: 'later' });
  await q.drain();
  expect(wide.bodies()).toEqual(['later']);
});

test('it discards a whole batch for one bad event', async () => {
  const { old, q, send } = await both();
  await send(events(4));
  await old.subscribe(
    { consumer: 'worker', subjects: '>', batchSize: 4, attemptMax: 3, backoff: 1 },
    (messages) => {
      if (messages.some(({ event }) => event.body === 0)) throw new Error('Poison.');
    },
  );
  await expect.poll(() => tasksOf(q)).toMatchObject({ discarded: 4 });
});

test('it neither ends a timed pause nor publishes a tick, and a new instance catches up', async () => {
  const { box, old, q } = await both();
  await q.close();
  const seen = await collect(old);
  const operator = await box.connect({ runSchedules: false });
  await operator.consumer('worker').pause({ duration: 1 });
  await operator.schedule('tick').set({ every: 1000, event: { subject: 'tick', body: 1 } });
  await expect
    .poll(() => box.count('kanthorq_schedules', `next_at < 1000 * extract(epoch FROM now()) - 500`))
    .toBe(1);
  expect(await old.consumers()).toMatchObject([{ paused: true }]);
  expect(await box.count('kanthorq_stream_default')).toBe(0);

  await collect(await box.connect({ pollInterval: 50 }), { roles: ['retry'] });
  await seen.reach(1);
});

test('its projection passes over a type that only a new instance handles, and does not upcast', async () => {
  const { old, q } = await both();
  const view = await openView(old);
  const store = await q.store('orders', { upcast: { note: () => 'upcast' } });
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 2 });
  const handled: string[] = [];
  const handlers = new MessageHandlerRegister().on('added', () => void handled.push('added'));
  const subscription = await merged.subscription({ name: 'view', handlers });
  const written = await store.write('order-1', [
    { type: 'added', data: 1 },
    { type: 'note', data: 2 },
  ]);
  const waiting = subscription.waitFor(written);
  await view.subscription.runOnce();
  await waiting;
  await subscription.runOnce();
  expect([view.seen, handled]).toEqual([[2], []]);
});

test('its projection goes on when an operator skips the message at which it is stuck', async () => {
  const { old, q } = await both();
  const seen: unknown[] = [];
  const handlers = new release.MessageHandlerRegister().on('note', ({ storedMessage: { message } }) => {
    if (message.data === 1) throw new Error('Poison.');
    seen.push(message.data);
  });
  const merged = await (
    await old.store('orders')
  ).aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 2 });
  await (await merged.subscription({ name: 'view', handlers, backoff: 50 })).start();
  const { store, subscription } = await openView(q);
  for (const data of [1, 2]) await store.write('order-1', { type: 'note', data });
  const stuck = async () => (await subscription.stats()).partitions.find(({ error }) => error);
  await expect.poll(stuck).toBeDefined();
  await subscription.skip((await stuck())!.partition);
  await expect.poll(() => seen).toEqual([2]);
});
