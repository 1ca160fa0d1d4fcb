import { once } from 'node:events';
import net from 'node:net';
import {
  defaultCodec,
  DuplicateMessageIdError,
  MessageIdMismatchError,
  MessageNotFoundError,
  MessageStore,
  OptimisticConcurrencyError,
  WriteOutcomeUnknownError,
} from 'nestjs-kanthorq/core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, range, sandbox } from '../../../../test/support/harness.js';
import { all, dataOf, note, setUpStore, waitingOnLock } from '../../../../test/support/store.js';

const history = (ids: string) => Array.from(ids, (id) => note(id, { id }));

describe('write', () => {
  test('numbers each entity stream from 1, and the store with rising positions', async () => {
    const { store } = await setUpStore();
    const results = [];
    for (const stream of ['s1', 's2', 's1']) results.push(await store.write(stream, note(stream)));
    expect(store).toBeInstanceOf(MessageStore);
    expect(results).toEqual([
      { stream: 's1', version: 1, globalPosition: 1 },
      { stream: 's2', version: 1, globalPosition: 2 },
      { stream: 's1', version: 2, globalPosition: 3 },
    ]);
    expect(await store.write('s1', [])).toEqual(results[2]);
  });

  test('checks the expected version, and reports both', async () => {
    const { store } = await setUpStore();
    await expect(store.write('s', note(1), { expectedVersion: 1 })).rejects.toMatchObject({
      actualVersion: 0,
    });
    await store.write('s', [note(1), note(2)], { expectedVersion: 0 });
    for (const expectedVersion of [0, 1, 3]) {
      const error = await store.write('s', note(3), { expectedVersion }).catch((thrown: unknown) => thrown);
      expect(error).toBeInstanceOf(OptimisticConcurrencyError);
      expect(error).toMatchObject({ stream: 's', expectedVersion, actualVersion: 2 });
    }
    expect(await store.write('s', note(3), { expectedVersion: 2 })).toMatchObject({ version: 3 });
  });

  test('lets one of five racers that expect 0 win', async () => {
    const box = sandbox();
    const stores = await Promise.all(range(5).map(async () => (await box.connect()).store('orders')));
    for (const stream of ['a', 'b', 'c']) {
      const results = await Promise.allSettled(
        stores.map((store, racer) => store.write(stream, [note(racer), note(racer)], { expectedVersion: 0 })),
      );
      const losers = results.filter((result) => result.status === 'rejected');
      expect(losers.map(({ reason }) => reason instanceof OptimisticConcurrencyError)).toEqual([
        true,
        true,
        true,
        true,
      ]);
      const winner = results.findIndex(({ status }) => status === 'fulfilled');
      expect(await dataOf(stores[0]!.read(stream))).toEqual([winner, winner]);
    }
  });

  test('gives 5 × 20 unchecked concurrent writes the versions 1 to 100, in log order, whatever the default isolation', async () => {
    const box = sandbox();
    const connection = {
      connectionString: databaseUrl,
      options: '-c default_transaction_isolation=serializable',
    };
    const stores = await Promise.all(
      range(5).map(async () => (await box.connect({ connection })).store('orders')),
    );
    const results = await Promise.all(
      stores.flatMap((store) => range(20).map((n) => store.write('s', note(n)))),
    );
    const versions = range(100).map((n) => n + 1);
    expect(results.map(({ version }) => version).toSorted((a, b) => a - b)).toEqual(versions);
    const merged = await stores[0]!.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
    expect((await all(merged.read(0))).map(({ storedMessage }) => storedMessage.version)).toEqual(versions);
  });

  test('keeps each write in one piece when writers inside and outside transactions race', async () => {
    const box = sandbox();
    const stores = await Promise.all(range(4).map(async () => (await box.connect()).store('orders')));
    await Promise.all(
      stores.map(async (store, writer) => {
        const tx = writer % 2 ? await box.client() : undefined;
        for (const n of range(15)) {
          await tx?.query('BEGIN');
          await store.write(
            's',
            range(writer + 1).map(() => note(`${writer} ${n}`)),
            { tx },
          );
          await tx?.query('COMMIT');
        }
      }),
    );
    const merged = await stores[0]!.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
    const stored = (await all(merged.read(0))).map(({ storedMessage }) => storedMessage);
    expect(stored.map(({ version }) => version - 1)).toEqual(range(150));
    expect(stored.filter(({ message }, n) => message.data !== stored[n - 1]?.message.data)).toHaveLength(60);
  });

  test('leaves the commit to the caller, given or ambient', async () => {
    let ambient: any = undefined;
    const { box, store } = await setUpStore({ transaction: () => ambient });
    const tx = await box.begin();
    await store.write('s', note('undone'), { tx });
    await tx.query('ROLLBACK; BEGIN');
    ambient = tx;
    await store.write('s', note('kept'), { expectedVersion: 0 });
    expect(await dataOf(store.read('s'))).toEqual(['kept']);
    expect(await dataOf(store.reader({ tx: null }).read('s'))).toEqual([]);
    await tx.query('COMMIT');
    expect(await dataOf(store.read('s'))).toEqual(['kept']);
  });

  test('refuses a taken id or a wrong version as a whole, and leaves the transaction usable', async () => {
    const { box, store } = await setUpStore();
    await store.write('other', note(0, { id: 'taken' }));
    await expect(store.write('s', [note(1), note(2, { id: 'taken' })])).rejects.toMatchObject({
      messageId: 'taken',
    });
    const tx = await box.begin();
    await expect(store.write('s', [note(1), note(2, { id: 'taken' })], { tx })).rejects.toBeInstanceOf(
      DuplicateMessageIdError,
    );
    await expect(store.write('s', history('aa'), { tx })).rejects.toMatchObject({ messageId: 'a' });
    await expect(store.write('s', note(1), { tx, expectedVersion: 4 })).rejects.toBeInstanceOf(
      OptimisticConcurrencyError,
    );
    await store.write('s', note('fine'), { tx, expectedVersion: 0 });
    await tx.query('COMMIT');
    expect(await dataOf(store.read('s'))).toEqual(['fine']);
  });

  test('stores nothing if another transaction commits one of its ids meanwhile', async () => {
    const { box, store } = await setUpStore();
    const [first, second] = [await box.begin(), await box.begin()];
    await store.write('a', note(0, { id: 'taken' }), { tx: first });
    const write = store
      .write('b', [note(1), note(2, { id: 'taken' }), note(3)], { tx: second })
      .catch((error: unknown) => error);
    await waitingOnLock(box, second);
    await first.query('COMMIT');
    expect(await write).toBeInstanceOf(DuplicateMessageIdError);
    await second.query('COMMIT');
    const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
    expect((await all(merged.read(0))).map(({ storedMessage }) => storedMessage.stream)).toEqual(['a']);
  });

  test('is held up by an open transaction only on the same entity stream', async () => {
    const { box, store } = await setUpStore();
    const tx = await box.begin();
    const held = range(8).map((n) => `held-${n}`);
    for (const stream of held) await store.write(stream, note('first'), { tx });
    const waiting = Promise.all(held.map((stream) => store.write(stream, note('second'))));
    expect(await store.write('free', note(1))).toMatchObject({ version: 1 });
    expect(await store.write('free', note(2), { tx: await box.begin() })).toMatchObject({ version: 2 });
    await tx.query('COMMIT');
    expect((await waiting).map(({ version }) => version)).toEqual(held.map(() => 2));
  });

  test('names the cause when a transaction holds the entity for too long', async () => {
    const { box, store } = await setUpStore({ queryTimeout: 1000 });
    await store.write('s', note(1), { tx: await box.begin() });
    await expect(store.write('s', note(2))).rejects.toMatchObject({ code: 'ENTITY_LOCKED' });
  });

  test('takes no entry in the lock table for each entity stream', async () => {
    const { box, store } = await setUpStore();
    const tx = await box.begin();
    for (const n of range(400)) await store.write(`s${n % 200}`, note(n), { tx });
    const { rows } = await tx.query('SELECT count(*)::integer FROM pg_locks WHERE pid = pg_backend_pid()');
    expect(rows[0].count).toBeLessThan(30);
  });

  test.each(['REPEATABLE READ', 'SERIALIZABLE'])(
    'at %s, a stale snapshot is a serialization failure',
    async (isolation) => {
      const { box, store } = await setUpStore();
      for (const version of [1, 2]) {
        const tx = await box.begin(isolation);
        await tx.query('SELECT 1');
        expect(await store.write('s', note('won'))).toMatchObject({ version });
        await expect(store.write('s', note('lost'), { tx })).rejects.toMatchObject({ code: '40001' });
        await tx.query('ROLLBACK');
      }
    },
  );

  test('finds out what became of a write whose answer was lost', async () => {
    const { hostname, port } = new URL(databaseUrl);
    let cuts = 0;
    const proxy = net.createServer((client) => {
      const server = net.connect(Number(port), hostname);
      let doomed = false;
      client.on('data', (data) => (doomed ||= data.includes('cut-here') && cuts-- > 0)).pipe(server);
      server.on('data', (data) => (doomed ? client.destroy() : client.write(data)));
      for (const socket of [client, server])
        socket.on('error', () => {}).on('close', () => (client.destroy(), server.end()));
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close());
    const { store } = await setUpStore({
      connection: databaseUrl.replace(`:${port}`, `:${(proxy.address() as net.AddressInfo).port}`),
    });
    cuts = 1;
    expect(await store.write('s', note('cut-here'))).toMatchObject({ version: 1 });
    cuts = 1;
    expect(await store.write('s', note('cut-here'), { expectedVersion: 1 })).toMatchObject({ version: 2 });
    cuts = 2;
    await expect(store.write('s', note('cut-here', { id: 'x' }))).rejects.toBeInstanceOf(
      WriteOutcomeUnknownError,
    );
    await expect.poll(() => dataOf(store.read('s'))).toHaveLength(3);
  });

  test('also reaches the consumers of its stream', async () => {
    const { q, store } = await setUpStore({ pollInterval: 600_000 });
    const seen = await collect(q, { stream: 'orders', subjects: 'order.>' });
    await store.write('order-1', { type: 'order.created', data: { total: 5 } });
    await seen.reach(1);
    expect(seen.messages[0]!.event).toMatchObject({
      subject: 'order.created',
      key: 'order-1',
      body: { total: 5 },
    });
  });

  test.each([
    [{ type: 'a b', data: 1 }, /"type" must be/],
    [{ type: 'a' }, /no "data"/],
    [{ type: 'a', data: 1, total: 5 }, /"total" would be lost/],
    [{ type: 'a', data: 1n }, /cannot be encoded/],
    [{ type: 'a', data: 1, id: '' }, /"id" must be/],
    [{ type: 'a', data: 1, happenedAt: 'today' }, /"happenedAt" must be/],
    [{ type: 'a', data: 'x'.repeat(200) }, /limit is 100/],
    [null, /must be \{ type, data \}/],
  ])('refuses the message %o, with its whole write', async (message, problem) => {
    const { store } = await setUpStore({ limits: { bodyBytes: 100 } });
    const write = store.write('s', [note(1), message as never]);
    await expect(write).rejects.toThrow(problem);
    await expect(write).rejects.toMatchObject({
      code: 'INVALID_MESSAGE',
      message: expect.stringContaining('index 1'),
    });
    expect(await dataOf(store.read('s'))).toEqual([]);
  });

  test('refuses bad names and options', async () => {
    const { store } = await setUpStore();
    await expect(store.write('a\0', note(1))).rejects.toThrow(/entity stream must be/);
    await expect(store.write('s', note(1), { expectedVersion: -1 })).rejects.toThrow(/expectedVersion/);
    await expect(store.write('s', note(1), { expected: 0 } as never)).rejects.toThrow(/no option "expected"/);
    await expect(all(store.reader().readWildcard('a\\'))).rejects.toThrow(/lone backslash/);
  });
});

describe('synchronize', () => {
  test('writes only the missing tail, and can be repeated', async () => {
    const { store } = await setUpStore();
    const first = await store.synchronize('s', history('abc'), { expectedVersion: 0 });
    expect(first).toMatchObject({ version: 3 });
    expect(await store.synchronize('s', history('abc'), { expectedVersion: 0 })).toEqual(first);
    expect(await store.synchronize('s', history('abcd'), { expectedVersion: 3 })).toMatchObject({
      version: 4,
    });
    const error = await store
      .synchronize('s', history('xbcd'), { expectedVersion: 4 })
      .catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(MessageIdMismatchError);
    expect(error).toMatchObject({ version: 1, storedId: 'a', givenId: 'x' });
    expect(await dataOf(store.read('s'))).toEqual(['a', 'b', 'c', 'd']);
  });

  test('checks the version unless the history is identical, and needs ids', async () => {
    const { store } = await setUpStore();
    await store.write('s', history('abc'));
    for (const given of ['abcd', 'ab', '']) {
      await expect(store.synchronize('s', history(given), { expectedVersion: 2 })).rejects.toBeInstanceOf(
        OptimisticConcurrencyError,
      );
    }
    expect(await store.synchronize('s', history('ab'), { expectedVersion: 3 })).toMatchObject({ version: 3 });
    await expect(store.synchronize('s', [note(1)], { expectedVersion: 3 })).rejects.toThrow(/no "id"/);
  });

  test('lets racers with the same history all succeed', async () => {
    const { store } = await setUpStore();
    const results = await Promise.all(
      range(5).map(() => store.synchronize('s', history('abc'), { expectedVersion: 0 })),
    );
    expect(results.map(({ version }) => version)).toEqual([3, 3, 3, 3, 3]);
  });
});

describe('reading', () => {
  test('gives back what was written, through the codec', async () => {
    const codec = {
      encode: async (body: unknown) => ({
        bytes: defaultCodec.encode(body).bytes.reverse(),
        format: 'reversed',
      }),
      decode: async ({ bytes }: { bytes: Buffer }) =>
        defaultCodec.decode({ bytes: bytes.reverse(), format: 'json' }),
    };
    const { store } = await setUpStore({ codec });
    const stream = `it's "%\\ 😀`;
    const message = { type: 'a.b', data: { text: '\0' }, id: `{"'\\,`, happenedAt: new Date('1960-01-01') };
    await store.write(stream, message);
    const place = { messageId: message.id, stream, version: 1, globalPosition: 1 };
    const stored = { ...place, message, metadata: {}, storedAt: expect.closeTo(Date.now(), -6) };
    expect(await all(store.read(stream))).toEqual([stored]);
    expect(await store.reader().getMessageById(message.id)).toEqual(stored);
  });

  test.each([undefined, 100])(
    'pages by rows and bytes (pullBytes: %s), and passes over plain events',
    async (pullBytes) => {
      const { q, store } = await setUpStore({ limits: { pullBytes } });
      const count = pullBytes ? 60 : 2500;
      const [plain] = await q.publisher('orders').send({ subject: 'note', body: 'plain', key: 's' });
      await store.write(
        's',
        range(count).map((n) => note(n, { id: `m${n}` })),
      );
      await store.write('t', note('other'));
      const reader = store.reader();
      expect(await dataOf(store.read('s'))).toEqual(range(count));
      expect(await dataOf(store.read('s', { minVersion: 11 }))).toEqual(range(count).slice(10));
      expect(await dataOf(reader.readWildcard('_'))).toEqual([...range(count), 'other']);
      const ids = range(count)
        .toReversed()
        .flatMap((n) => [`m${n}`, `missing${n}`]);
      expect(await dataOf(reader.getMessagesByIds([plain!, ...ids, 'm0']))).toEqual(
        range(count).toReversed(),
      );
      expect(await reader.getMessagesByIds(['m1', 'none'])).toMatchObject([{ version: 2 }]);
      await expect(reader.getMessageById(plain!)).rejects.toBeInstanceOf(MessageNotFoundError);
    },
  );

  test('reads a wildcard with many matches by globalPosition', async () => {
    const { store } = await setUpStore();
    for (const part of range(7)) {
      await store.write(
        `order-${part % 2}`,
        range(3000).map((n) => note(part * 3000 + n)),
      );
      await store.write(
        'user-1',
        range(part * 400).map(() => note('other')),
      );
    }
    expect(await dataOf(store.reader().readWildcard('order-%'))).toEqual(range(21_000));
  });

  test("sees the caller's transaction", async () => {
    const { box, store } = await setUpStore();
    const tx = await box.begin();
    await store.write('s', history('a'), { tx });
    const reader = store.reader({ tx });
    for (const read of [reader.read('s'), reader.readWildcard('s%'), reader.getMessagesByIds(['a'])]) {
      expect(await dataOf(read)).toEqual(['a']);
    }
    await expect(store.reader().getMessageById('a')).rejects.toBeInstanceOf(MessageNotFoundError);
  });

  test('holds no connection for a loop that breaks off or is abandoned', async () => {
    const { store } = await setUpStore({ connection: { connectionString: databaseUrl, max: 1 } });
    await store.write(
      's',
      range(1500).map((n) => note(n)),
    );
    for (let round = 0; round < 3; round++) {
      for await (const { version } of store.read('s')) if (version === 2) break;
      await store.read('s').next();
    }
    expect(await store.write('s', note(0))).toMatchObject({ version: 1501 });
  });
});

test('an aggregate is folded from its stream, and saved at the version that was loaded', async () => {
  const { q } = await setUpStore();
  const store = await q.store<{ type: 'added'; data: number }>('accounts');
  const load = () => store.load('account-1', { initial: 0, evolve: (sum, { data }) => sum + data });
  const [account, stale] = [await load(), await load()];
  await account.save([
    { type: 'added', data: 2 },
    { type: 'added', data: 3 },
  ]);
  await account.save({ type: 'added', data: 4 });
  await expect(stale.save({ type: 'added', data: 1 })).rejects.toBeInstanceOf(OptimisticConcurrencyError);
  expect(stale).toMatchObject({ state: 0, version: 0 });
  for (const current of [account, await load()]) expect(current).toMatchObject({ state: 9, version: 3 });
});
