import { createHash } from 'node:crypto';
import type { AggregatedStreamOptions, StoredMessage } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { range } from '../../../../test/support/harness.js';
import { all, byName, dataOf, note, project, setUpStore } from '../../../../test/support/store.js';

const hash = (name: string) => createHash('sha256').update(name).digest().readUInt32BE();
const everything = { name: 'all', streamWildcards: ['%'] };

describe.each<[string, Partial<AggregatedStreamOptions>]>([
  ['by hash', { partitions: 3 }],
  ['by a partitioner', { partitioner: ({ stream }) => hash(stream) % 3 }],
])('%s', (_, partitioning) => {
  test('the chosen streams are split into partitions without gaps, however many processes extend them', async () => {
    const { box, q, store } = await setUpStore({ limits: { pullBytes: 5000 } });
    const options = { name: 'some', streamWildcards: ['order-%', 'é😀_'], ...partitioning };
    const [merged, rival] = await Promise.all(
      [store, await (await box.connect()).store('orders')].map((each) => each.aggregatedStream(options)),
    );
    const expected: number[][] = [[], [], []];
    await q.publisher('orders').send({ subject: 'note', body: 'plain', key: 'order-1' });
    for (const round of range(24)) {
      const stream = round === 5 ? 'é😀x' : `order-${round % 10}`;
      const data = range(round % 4 ? 3 : 450).map((n) => round * 1000 + n);
      expected[hash(stream) % 3]!.push(...data);
      await store.write(
        stream,
        data.map((n) => note(n)),
      );
      await store.write('user-1', note('other'));
      if (round % 5 === 0) await Promise.all([merged!.partitions(), rival!.partitions()]);
    }
    expect(await merged!.partitions()).toEqual(
      expected.map(({ length }, partition) => ({ partition, head: length })),
    );
    for (const [partition, data] of expected.entries()) {
      const read = await all(merged!.read(partition));
      expect(read.map(({ position, storedMessage }) => [position, storedMessage.message.data])).toEqual([
        ...data.entries(),
      ]);
      expect(await dataOf(rival!.read(partition, { minPosition: 201 }))).toEqual(data.slice(201));
    }
  });

  test('a late commit comes after an earlier one, and each comes once', async () => {
    const { box, q, store } = await setUpStore();
    const { subscription, seen } = await project(q, { source: partitioning });
    const slow = await box.begin();
    await store.write('a', note('A'), { tx: slow });
    await store.write('b', note('B'));
    await subscription.runOnce();
    expect(seen).toEqual(['B']);
    await slow.query('COMMIT');
    await subscription.runOnce();
    await subscription.runOnce();
    expect(seen).toEqual(['B', 'A']);
  });
});

test('large and small messages keep their order across pages that are bounded by bytes', async () => {
  const { q, store } = await setUpStore({ limits: { pullBytes: 30_000 } });
  const { merged, subscription, seen } = await project(q, { batchSize: 20, ackStrategy: 'batched' });
  const data = range(60).map((n) => `${n}${n % 3 ? '' : 'x'.repeat(n * 200)}`);
  await store.write(
    's',
    data.map((each) => note(each)),
  );
  await subscription.runOnce();
  expect(seen).toEqual(data);
  expect(await dataOf(merged.read(0))).toEqual(data);
});

test('a change of partitioning is refused', async () => {
  const { store } = await setUpStore();
  const options = { name: 'all', streamWildcards: ['a%', 'b%'], partitions: 2 };
  await store.aggregatedStream(options);
  await store.aggregatedStream({ ...options, streamWildcards: ['b%', 'a%'] });
  for (const change of [{ partitions: 3 }, { streamWildcards: ['a%'] }, { partitioner: () => 0 }]) {
    await expect(store.aggregatedStream({ ...options, ...change })).rejects.toMatchObject({
      code: 'PARTITIONING_CHANGED',
    });
  }
  await store.write('7', note(1));
  const custom = { ...everything, name: 'custom' };
  await (await store.aggregatedStream({ ...custom, ...byName })).partitions();
  await store.aggregatedStream({ ...custom, partitioner: () => 7 });
  await expect(store.aggregatedStream({ ...custom, partitioner: () => 1 })).rejects.toThrow(
    /in partition 7, but this partitioner says 1/,
  );
});

test.each([-1, 1.5, '1', undefined, NaN, 2 ** 31, Promise.resolve(1)])(
  'a partitioner that returns %o is a clear error, and nothing is lost',
  async (answer) => {
    const { q, store } = await setUpStore();
    await store.write('s', [note(1), note(2), note(3)]);
    const partitioner = ({ version }: StoredMessage) => (version === 2 ? (answer as number) : 0);
    const broken = await project(q, { source: { partitioner } });
    await expect(broken.subscription.runOnce()).rejects.toThrow(
      /must return a whole number from 0 .* version 2 of "s"/,
    );
    expect(broken.seen).toEqual([1]);
    const fixed = await project(q, { source: { partitioner: () => 0 } });
    await fixed.subscription.runOnce();
    expect(fixed.seen).toEqual([2, 3]);
  },
);

test('deleted entity streams are stepped over, and ageing deletes no message', async () => {
  const { q, store } = await setUpStore();
  const { merged, subscription, seen } = await project(q, { batchSize: 2 });
  await q.publisher('orders').send(range(5).map((body) => ({ subject: 'plain', body })));
  await q.stream('orders').setRetention({ maxAge: 0 });
  await store.write('a', note('first'));
  await store.write(
    'gone',
    range(5).map((n) => note(n)),
  );
  await store.write('a', note('last'));
  await store.write('gone', note(5));
  await q.cleanUp();
  await merged.partitions();
  await q.stream('orders').deleteEvents({ key: 'gone' });
  expect((await all(merged.read(0))).map(({ position }) => position)).toEqual([0, 6]);
  await subscription.runOnce();
  expect(seen).toEqual(['first', 'last']);
  expect(await subscription.lag()).toBe(0);
  expect(await store.write('gone', note('again'), { expectedVersion: 0 })).toMatchObject({ version: 1 });
});
