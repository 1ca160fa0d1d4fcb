import { ClaimLostError, defaultCodec, type SubscriptionMessage } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { gate, range } from '../../../../../test/support/harness.js';
import { all, byName, dataOf, note, project, setUpStore } from '../../../../../test/support/store.js';

const notes = (count: number) => range(count).map((n) => note(n));

describe.each(['single', 'batched'] as const)('with %s acks', (ackStrategy) => {
  test('getNextMessages continues where the last call ended', async () => {
    const { q, store } = await setUpStore();
    const { subscription } = await project(q, { ackStrategy, batchSize: 2 });
    await store.write('s', notes(5));
    const next = () => dataOf(subscription.getNextMessages({ count: 3 }));
    expect([await next(), await next(), await next()]).toEqual([[0, 1, 2], [3, 4], []]);
  });

  test('a message at which the loop threw or broke off comes again, unless it was acked', async () => {
    const { q, store } = await setUpStore();
    const { subscription } = await project(q, { ackStrategy });
    await store.write('s', notes(5));
    const seen: number[] = [];
    const loop = async (last: number, end: (message: SubscriptionMessage) => unknown) => {
      for await (const message of subscription.getNextMessages({ count: 10 })) {
        seen.push(message.position);
        if (message.position !== last) continue;
        await end(message);
        break;
      }
    };
    await expect(loop(0, () => Promise.reject(new Error('boom')))).rejects.toThrow('boom');
    await loop(1, () => {});
    await loop(2, ({ ack }) => ack());
    await loop(9, () => {});
    expect(seen).toEqual([0, 0, 1, 1, 2, 3, 4]);
  });

  test.each(['COMMIT', 'ROLLBACK'])('one transaction can span a loop, and then %s', async (end) => {
    const { box, q, store } = await setUpStore();
    const { subscription } = await project(q, { ackStrategy });
    await store.write('s', notes(5));
    const tx = await box.begin();
    for await (const message of subscription.getNextMessages({ count: 4 }))
      if (message.position % 2) await message.ack({ tx });
    await tx.query(end);
    const stored = end === 'COMMIT' ? 4 : Number(ackStrategy === 'single');
    expect(await dataOf(subscription.getNextMessages({ count: 9 }))).toEqual(range(5).slice(stored));
  });

  test('an ack cannot leap over a message whose own ack has rolled back', async () => {
    const { box, q, store } = await setUpStore();
    const { subscription } = await project(q, { ackStrategy });
    await store.write('s', notes(3));
    const tx = await box.begin();
    const seen = [];
    for await (const message of subscription.getNextMessages({ count: 9 })) {
      const delivery = seen.push(message.position);
      if (delivery === 1) await message.ack({ tx });
      if (delivery !== 2) continue;
      await tx.query('ROLLBACK');
      await expect(message.ack()).rejects.toBeInstanceOf(ClaimLostError);
    }
    expect(seen).toEqual([0, 1, 0, 1, 2]);
  });

  test('in a loop, an ack that rolls back is delivered again', async () => {
    const { box, q, store } = await setUpStore();
    const { subscription } = await project(q, { ackStrategy });
    await store.write('s', notes(3));
    const tx = await box.client();
    const seen = [];
    for await (const message of subscription.getNextMessages({ count: 9 })) {
      await tx.query('BEGIN');
      await message.ack({ tx });
      await tx.query(seen.push(message.position) === 2 ? 'ROLLBACK' : 'COMMIT');
    }
    expect(seen).toEqual([0, 1, 1, 2]);
  });

  test.each(['ROLLBACK', 'ROLLBACK TO SAVEPOINT before; COMMIT'])(
    'in a handler, an ack undone by %s is delivered again',
    async (undo) => {
      const { box, q, store } = await setUpStore();
      const tx = await box.client();
      const { subscription, seen } = await project(q, { ackStrategy, backoff: 0 }, async (message, data) => {
        if (data !== 1) return;
        await tx.query('BEGIN; SAVEPOINT before');
        await message.ack({ tx });
        await message.ack({ tx });
        await tx.query(seen.length === 2 ? undo : 'COMMIT');
      });
      await store.write('s', notes(3));
      await subscription.start();
      await expect.poll(() => subscription.lag()).toBe(0);
      expect(seen).toEqual([0, 1, 1, 2]);
    },
  );

  test.each([0, 3, 4])(
    'runOnce resumes at message %i if it throws, even with the other strategy',
    async (failing) => {
      const { q, store } = await setUpStore();
      await store.write('s', notes(7));
      const first = await project(q, { ackStrategy, batchSize: 3 }, (_, data) => {
        if (data === failing) throw new Error('boom');
      });
      await expect(first.subscription.runOnce()).rejects.toMatchObject({
        code: 'HANDLER_FAILED',
        cause: { message: 'boom' },
      });
      const second = await project(q, { ackStrategy: ackStrategy === 'single' ? 'batched' : 'single' });
      await second.subscription.runOnce();
      expect(second.seen).toEqual(range(7).slice(failing));
    },
  );

  test('the position is stored as often as the strategy says', async () => {
    const { q, store } = await setUpStore();
    await store.write('s', notes(7));
    const stored: number[] = [];
    const { subscription } = await project(q, { ackStrategy, batchSize: 3 }, async () =>
      stored.push(7 - (await subscription.lag())),
    );
    await subscription.runOnce();
    expect(stored).toEqual(ackStrategy === 'single' ? range(7) : [0, 0, 0, 3, 3, 3, 6]);
    expect(await subscription.lag()).toBe(0);
  });
});

test('getNextMessages starves no partition', async () => {
  const { q, store } = await setUpStore();
  const { subscription } = await project(q, { source: byName });
  await store.write('0', note('a'));
  await store.write('1', note('b'));
  await store.write('0', note('c'));
  const seen = [];
  for (let round = 0; round < 3; round++)
    seen.push(...(await dataOf(subscription.getNextMessages({ count: 1 }))));
  expect(seen).toEqual(['a', 'b', 'c']);
});

test('a late ack moves nothing backwards, and cannot repeat its effects', async () => {
  const { box, q, store } = await setUpStore();
  const { subscription } = await project(q);
  await store.write('s', notes(3));
  const [first] = await all(subscription.getNextMessages({ count: 3 }));
  await first!.ack();
  await expect(first!.ack({ tx: await box.begin() })).rejects.toBeInstanceOf(ClaimLostError);
  expect(await subscription.lag()).toBe(0);
});

test('ack joins the ambient transaction, and a failure after it has committed changes nothing', async () => {
  let ambient: any;
  const { box, q, store } = await setUpStore({ transaction: () => ambient });
  await store.write('s', notes(1));
  const { subscription, seen } = await project(q, {}, async ({ ack }) => {
    ambient = await box.begin();
    await ack();
    await ambient.query(seen.length === 1 ? 'ROLLBACK' : 'COMMIT');
    throw new Error('boom');
  });
  await expect(subscription.runOnce()).rejects.toThrow('boom');
  await subscription.runOnce();
  await subscription.runOnce();
  expect(seen).toEqual([0, 0]);
});

test('serializable acks of different partitions do not conflict', async () => {
  const { box, q, store } = await setUpStore();
  for (const stream of range(3)) await store.write(String(stream), notes(3));
  const rounds = range(3).map(() => ({ acked: 0, ...gate() }));
  const { subscription, seen } = await project(q, { source: byName }, async ({ ack, position }) => {
    const tx = await box.begin('SERIALIZABLE');
    await ack({ tx });
    if (++rounds[position]!.acked === 3) rounds[position]!.open();
    await rounds[position]!.opened;
    await tx.query('COMMIT');
  });
  await subscription.runOnce();
  expect(seen).toHaveLength(9);
});

test('the start point applies only at creation, and reset moves it', async () => {
  const { box, q, store } = await setUpStore();
  const day = (n: number) => new Date(Date.UTC(2020, 0, n + 1));
  await store.write(
    '0',
    range(450).map((n) => note(n, { happenedAt: day(n === 448 ? 0 : n) })),
  );
  await store.write('1', note('old', { happenedAt: day(0) }));
  const next = await project(q, { source: byName, name: 'next', start: 'next' });
  const dated = await project(q, { source: byName, name: 'dated', start: day(447) });
  await store.write('2', note('new'));
  await project(q, { source: byName, name: 'next', start: 'beginning' });
  const run = async ({ subscription, seen }: typeof next) => (
    await subscription.runOnce(),
    new Set(seen.splice(0))
  );
  expect(await run(next)).toEqual(new Set(['new']));
  expect(await run(dated)).toEqual(new Set([447, 448, 449, 'new']));

  const tx = await box.begin();
  await next.subscription.reset({ tx });
  await tx.query('ROLLBACK');
  expect(await next.subscription.lag()).toBe(0);
  await next.subscription.reset({ start: day(449) });
  expect(await run(next)).toEqual(new Set([449, 'new']));
  await next.subscription.reset();
  expect((await run(next)).size).toBe(452);
});

test('onError can skip, also a message that cannot be read', async () => {
  const codec = {
    ...defaultCodec,
    decode: (body: any) => (body.bytes.includes('bad') ? JSON.parse('{') : defaultCodec.decode(body)),
  };
  const { q, store } = await setUpStore({ codec });
  await store.write('s', [note('bad'), { type: 'unhandled', data: 'bad' }, note('throws'), note('fine')]);
  const asked: unknown[] = [];
  const { subscription, seen } = await project(
    q,
    {
      onError: async (error: any, { position, storedMessage }) => (
        asked.push([position, error.code, storedMessage?.version]),
        'skip' as const
      ),
    },
    (_, data) => data === 'throws' && Promise.reject(new Error('boom')),
  );
  await subscription.runOnce();
  expect(asked).toEqual([
    [0, 'MESSAGE_UNREADABLE', undefined],
    [2, undefined, 3],
  ]);
  expect(seen).toEqual(['throws', 'fine']);
});

test('stats count what is not partitioned yet, without the partitioner', async () => {
  const { box, q, store } = await setUpStore();
  const { subscription } = await project(q, { source: { ...byName, streamWildcards: ['_'] } }, (_, data) => {
    if (data === 1) throw new Error('odd \0 text');
  });
  const operator = await box.connect();
  expect((await operator.stats()).subscriptions).toMatchObject([{ lag: 0, oldestWaitingAge: null }]);
  await store.write('4', notes(3));
  await store.write('unrelated', notes(3));
  expect(await operator.subscriptions()).toMatchObject([
    { name: 'view', store: 'orders', aggregatedStream: 'all', lag: 3, estimated: false, failing: 0 },
  ]);
  for (let round = 0; round < 2; round++) await expect(subscription.runOnce()).rejects.toThrow('odd');
  expect((await operator.stats()).subscriptions).toMatchObject([
    {
      lag: 2,
      failing: 1,
      oldestWaitingAge: expect.any(Number),
      partitions: [
        {
          partition: 4,
          position: 1,
          head: 3,
          owned: false,
          error: { message: 'odd \\u0000 text', attempts: 2 },
        },
      ],
    },
  ]);
  await store.write('5', notes(25_000));
  expect(await subscription.stats()).toMatchObject({ lag: 25_002, estimated: true });
});

test('bad options are refused', async () => {
  const { q } = await setUpStore();
  await expect(project(q, { ackStrategy: 'all' as never })).rejects.toThrow(/"single" or "batched"/);
  await expect(project(q, { source: { streamWildcards: [] } })).rejects.toThrow(/streamWildcards/);
  const { subscription } = await project(q, { handlers: undefined });
  await expect(subscription.start()).rejects.toThrow(/no "handlers"/);
  await expect(all(subscription.getNextMessages({ count: 0 }))).rejects.toThrow(/count/);
});
