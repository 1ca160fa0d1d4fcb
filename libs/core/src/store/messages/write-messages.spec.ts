import v8 from 'node:v8';
import { type Codec, defaultCodec } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { collect, range } from '../../../../../test/support/harness.js';
import { all, dataOf, note, project, setUpStore } from '../../../../../test/support/store.js';

test('metadata reaches reads, projections and consumers, and upcast only the first two', async () => {
  const { q } = await setUpStore();
  const store = await q.store('orders', { upcast: { note: (data) => ({ currency: 'EUR', ...data }) } });
  const consumer = await collect(q, { stream: 'orders' });
  const before = Date.now();
  await store.write('s', note({ total: 1 }, { happenedAt: 5 }), { metadata: { user: 'u1' } });
  await expect(store.write('s', note(1), { metadata: [] as never })).rejects.toThrow('"metadata" must be');

  const [stored] = await all(store.read('s'));
  expect(stored).toMatchObject({
    metadata: { user: 'u1' },
    message: { data: { currency: 'EUR', total: 1 } },
  });
  expect(Math.abs(stored!.storedAt - before)).toBeLessThan(60_000);
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
  const [projected] = await all((await merged.subscription({ name: 'view' })).getNextMessages({ count: 1 }));
  expect(projected?.storedMessage).toEqual(stored);
  await consumer.reach(1);
  expect(consumer.messages[0]?.event.metadata).toEqual({ user: 'u1' });
  expect(consumer.bodies()).toEqual([{ total: 1 }]);
});

describe('a Map or a Set', () => {
  const data = [new Set([1]), { lines: [{ byId: new Map([['pen', 2]]) }] }];

  test.each([defaultCodec, { ...defaultCodec }])(
    'is refused by a codec that would lose it',
    async (codec) => {
      const { store } = await setUpStore({ codec });
      await expect(store.write('s', [note(1), note(data)])).rejects.toThrow(/index 1.*ClassSerializer/);
      expect(await all(store.read('s'))).toEqual([]);
    },
  );

  test('is stored by a codec that keeps it', async () => {
    const codec: Codec = {
      encode: (body) => ({ bytes: v8.serialize(body), format: 'v8' }),
      decode: ({ bytes }) => v8.deserialize(bytes),
    };
    const { store } = await setUpStore({ codec });
    await store.write('s', note(data));
    expect(await dataOf(store.read('s'))).toEqual([data]);
  });
});

test('a connection without a transaction can read, but not write', async () => {
  const { store, box } = await setUpStore();
  const tx = await box.client();
  await store.write('s', note(1));
  expect(await dataOf(store.reader({ tx }).read('s'))).toEqual([1]);
  await expect(store.write('s', note(2), { tx })).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
});

test('serializable transactions that create different entities do not conflict', async () => {
  const { store, box } = await setUpStore();
  const transactions = await Promise.all(range(4).map(() => box.begin('SERIALIZABLE')));
  for (const round of range(2))
    for (const [n, tx] of transactions.entries())
      await store.write(`order-${round}${n}`, [note(n), note(n)], { tx, expectedVersion: 0 });
  for (const tx of transactions) await tx.query('COMMIT');

  const [first] = await all(store.read('order-00'));
  const tx = await box.begin('SERIALIZABLE');
  await expect(store.write('order-00', note(1), { tx, expectedVersion: 0 })).rejects.toMatchObject({
    actualVersion: 2,
  });
  for (const stream of ['order-00', 'new'])
    await expect(
      store.write(stream, [note(1), note(2, { id: first!.messageId })], { tx }),
    ).rejects.toMatchObject({
      code: 'DUPLICATE_MESSAGE_ID',
    });
  await tx.query('COMMIT');
  expect(await box.count('kanthorq_stream_orders')).toBe(16);
});

test('an interrupted delete leaves the history whole', async () => {
  const { store, box, q } = await setUpStore({ queryTimeout: 1000 });
  await store.write(
    's',
    range(1500).map((n) => note(n)),
  );
  const tx = await box.begin();
  await store.write('s', note('last'), { tx });
  await expect(q.stream('orders').deleteEvents({ key: 's' })).rejects.toMatchObject({
    code: 'DATABASE_ERROR',
  });
  await tx.query('COMMIT');
  expect(await all(store.read('s'))).toHaveLength(1501);
});

describe('writes that come together', () => {
  test('share a commit, and each gets its own versions, metadata and result', async () => {
    const { store, box, q } = await setUpStore();
    await store.write('e0', note('first'));
    const results = await Promise.all(
      range(20).map((n) => store.write(`e${n}`, [note(n), note(-n - 1)], { metadata: { n } })),
    );

    for (const [n, result] of results.entries()) {
      const last = (await all(store.read(`e${n}`))).at(-1)!;
      expect(result).toEqual({
        stream: `e${n}`,
        version: n === 0 ? 3 : 2,
        globalPosition: last.globalPosition,
      });
      expect(last).toMatchObject({ metadata: { n }, message: { data: -n - 1 } });
    }
    const commits = await box.query(`SELECT DISTINCT xmin::text FROM ${box.schema}.kanthorq_stream_orders`);
    expect(commits).toHaveLength(2);
    const { subscription, seen } = await project(q);
    await subscription.runOnce();
    expect(seen).toEqual(['first', ...range(20).flatMap((n) => [n, -n - 1])]);
  });

  test('fail alone', async () => {
    const { store } = await setUpStore();
    await store.write('old', note(0, { id: 'taken' }));
    const outcomes = await Promise.all(
      [
        store.write('a', note(1), { expectedVersion: 0 }),
        store.write('old', note(1), { expectedVersion: 0 }),
        store.write('b', [note(1), note(2, { id: 'taken' })]),
        store.write('c', note(1)),
        store.write('c', note(2), { expectedVersion: 1 }),
      ].map((write) =>
        write.then(
          ({ version }) => version,
          ({ code }) => code,
        ),
      ),
    );

    expect(outcomes).toEqual([1, 'OPTIMISTIC_CONCURRENCY', 'DUPLICATE_MESSAGE_ID', 1, 2]);
    expect(await all(store.read('b'))).toEqual([]);
  });

  test('go on while hundreds wait for an open transaction', async () => {
    const { store, box } = await setUpStore();
    const entities = range(200).map((n) => `e${n}`);
    await Promise.all(entities.slice(0, 100).map((entity) => store.write(entity, note(0))));
    const tx = await box.begin();
    for (const entity of entities) await store.write(entity, note(1), { tx });
    let ended = 0;
    const waiting = entities.map((entity) => store.write(entity, note(2)).finally(() => ended++));

    for (const n of range(10)) expect(await store.write('free', note(n))).toMatchObject({ version: n + 1 });
    expect(await all(store.read('free'))).toHaveLength(10);
    expect(ended).toBe(0);
    await tx.query('COMMIT');
    expect((await Promise.all(waiting)).map(({ version }) => version)).toEqual(
      range(200).map((n) => (n < 100 ? 3 : 2)),
    );
  });
});
