import { getEventListeners } from 'node:events';
import { ClassSerializer, defaultCodec, type KanthorQ, MessageHandlerRegister } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { gate, range } from '../../../../../test/support/harness.js';
import { all, byName, dataOf, note, project, setUpStore } from '../../../../../test/support/store.js';

describe('waitFor', () => {
  test('is woken when another process has handled the write, and is not fooled by a later position', async () => {
    const { box, q, store } = await setUpStore({ pollInterval: 60_000 });
    const slow = gate();
    const worker = await project(
      await box.connect(),
      { source: { partitions: 2, ...byName } },
      (_, data) => data === 'slow' && slow.opened,
    );
    await worker.subscription.start();
    const view = q.subscription('view');
    const tx = await box.begin();
    const early = await store.write('0', note('slow'), { tx });
    await view.waitFor(await store.write('1', note('quick')));
    await expect(view.waitFor(early, { timeout: 100 })).rejects.toMatchObject({ code: 'WAIT_TIMEOUT' });
    await tx.query('COMMIT');
    await expect.poll(() => worker.seen).toEqual(['quick', 'slow']);
    await expect(view.waitFor(early, { signal: AbortSignal.timeout(100) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });

    // Shorter than the time after which it would look by itself.
    const waiting = view.waitFor(early, { timeout: 7000 });
    slow.open();
    await waiting;
  });

  test('resolves at once for a write that it does not cover, and takes the result of handle', async () => {
    const { q, store } = await setUpStore();
    const { subscription, seen } = await project(q, { source: { streamWildcards: ['order-%'] } });
    await subscription.waitFor(await store.write('cart-1', note(1)));
    await subscription.waitFor(await (await q.store('other')).write('order-1', [note(1), note(2), note(3)]));
    const result = await store.handle('order-1', { initial: 0, evolve: (n) => n + 1 }, () => note(2));
    await subscription.start();
    await subscription.waitFor(result);
    expect(seen).toEqual([2]);
  });
});

describe('skip', () => {
  test('frees a stuck partition from another process, once, and records why', async () => {
    const { box, q, store } = await setUpStore();
    const { subscription, seen } = await project(
      q,
      { backoff: 60_000 },
      (_, data) => data === 'bad' && Promise.reject(new Error('boom')),
    );
    await subscription.start();
    await store.write('s', [note('bad', { id: 'm1' }), note('good')]);
    const view = (await box.connect()).subscription('view');
    await expect.poll(() => view.stats()).toMatchObject({ failing: 1 });

    await expect(view.skip(0, { messageId: 'm2' })).rejects.toMatchObject({ code: 'NOT_STUCK' });
    await view.skip(0);
    await expect.poll(() => view.stats()).toMatchObject({ lag: 0, failing: 0, skipped: 1 });
    await expect(view.skip(0)).rejects.toMatchObject({ code: 'NOT_STUCK' });
    expect(seen).toEqual(['bad', 'good']);
    expect((await view.skipped()).messages).toMatchObject([
      { messageId: 'm1', reason: expect.stringContaining('boom'), by: 'operator' },
    ]);
  });

  test('frees a stuck partitioner, which the stats show', async () => {
    const { box, q, store } = await setUpStore();
    const { subscription, seen } = await project(q, { source: byName });
    await subscription.start();
    for (const stream of ['bad', '1']) await store.write(stream, note(stream));
    await expect.poll(() => subscription.stats()).toMatchObject({ failing: 1, partitionerError: {} });

    await (await box.connect()).aggregatedStream({ store: 'orders', name: 'all' }).skip();
    await expect.poll(() => seen).toEqual(['1']);
    expect((await subscription.skipped()).messages).toMatchObject([{ stream: 'bad', partition: null }]);
  });
});

test('an unreadable message holds up only its own partition in getNextMessages', async () => {
  const decode: typeof defaultCodec.decode = (body) =>
    String(body.bytes) === '0' ? JSON.parse('?') : defaultCodec.decode(body);
  const { q, store } = await setUpStore({ codec: { ...defaultCodec, decode } });
  for (const n of range(3)) await store.write(String(n), note(n));
  // These three names hash to different partitions.
  const { subscription } = await project(q, { source: { partitions: 8 } });

  expect(await dataOf(subscription.getNextMessages({ count: 10 }))).toEqual([1, 2]);
  await expect(all(subscription.getNextMessages({ count: 10 }))).rejects.toMatchObject({
    code: 'MESSAGE_UNREADABLE',
  });
  expect(await subscription.stats()).toMatchObject({ failing: 1, lag: 1 });
});

test('an aggregated stream can be deleted once it has no subscriptions, which frees its name', async () => {
  const { box, q, store } = await setUpStore();
  await store.write('s', note(1));
  const { merged, subscription } = await project(q);
  await subscription.runOnce();
  await expect(merged.delete()).rejects.toMatchObject({ code: 'AGGREGATED_STREAM_IN_USE' });
  await subscription.delete();
  await merged.delete();

  expect(await q.aggregatedStreams()).toEqual([]);
  expect(await box.count('kanthorq_partition_chunks')).toBe(0);
  const again = await project(q, { source: { partitions: 4 } });
  await again.subscription.runOnce();
  expect(again.seen).toEqual([1]);
});

test('a name that two subscriptions have must be narrowed', async () => {
  const { q } = await setUpStore();
  for (const name of ['a', 'b']) await project(q, { source: { name } });
  await expect(q.subscription('view').lag()).rejects.toMatchObject({ code: 'SUBSCRIPTION_AMBIGUOUS' });
  expect(await q.subscription({ name: 'view', aggregatedStream: 'b' }).lag()).toBe(0);
});

test('each message has a signal of its own', async () => {
  const { q, store } = await setUpStore();
  await store.write(
    's',
    range(5).map((n) => note(n)),
  );
  const listeners: number[] = [];
  const { subscription } = await project(q, {}, ({ signal }) => {
    listeners.push(getEventListeners(signal, 'abort').length);
    signal.addEventListener('abort', () => {});
  });
  await subscription.runOnce();
  expect(listeners).toEqual([0, 0, 0, 0, 0]);
});

describe('in a rolling deploy, the new instance gets', () => {
  class Base {
    n = 1;
  }
  class Created extends Base {}
  class Refunded extends Base {}

  test.each([
    ['a type that only it handles', { created: Created, refunded: Refunded }, [Created]],
    ['a message that the old one cannot read', { created: Created }, [Base]],
  ])('%s', async (_, oldClasses, oldTypes) => {
    const { box, q } = await setUpStore();
    const seen: string[] = [];
    async function start(
      own: KanthorQ,
      label: string,
      classes: Record<string, typeof Base>,
      types: (typeof Base)[],
    ) {
      const store = await own.store('orders', { serializer: new ClassSerializer(classes) });
      const handlers = new MessageHandlerRegister<Base>().on(
        types,
        (message) => seen.push(`${label} ${message.constructor.name}`),
        { argument: 'message' },
      );
      const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
      return { store, subscription: await merged.subscription({ name: 'view', handlers }) };
    }
    const old = await start(q, 'old', oldClasses, oldTypes);
    await old.subscription.start();
    await q.drain();
    const next = await start(await box.connect(), 'new', { created: Created, refunded: Refunded }, [Base]);
    const write = await next.store.write('s', [new Created(), new Refunded(), new Created()]);
    await expect.poll(() => seen).toEqual(['old Created']);
    await next.subscription.start();
    await next.subscription.waitFor(write);

    expect(seen).toEqual(['old Created', 'new Refunded', expect.stringContaining('Created')]);
  });
});
