import pg from 'pg';
import { DataSource } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, range, sandbox, setUp } from '../../../../../test/support/harness.js';

const event = (body: unknown) => ({ subject: 'a', body });

async function withTypeOrm(poolSize = 3) {
  const context = await setUp({ pollInterval: 60_000 });
  const db = await new DataSource({ type: 'postgres', url: databaseUrl, poolSize }).initialize();
  onTestFinished(() => db.destroy());
  return { ...context, db };
}

test('an EntityManager commits and rolls back its events, savepoints included', async () => {
  const { q, publisher, db } = await withTypeOrm();
  const seen = await collect(q);
  await db.transaction(async (tx) => {
    await publisher.send(event('kept'), { tx });
    const undone = tx.transaction(async (inner) => {
      await publisher.send(range(100).map(event), { tx: inner });
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');
    await tx.transaction((inner) => publisher.send(event('nested'), { tx: inner }));
  });
  // No poll comes in this test, so the commit itself must wake the subscriber.
  await expect.poll(seen.bodies).toEqual(['kept', 'nested']);
});

test('a QueryRunner works while its transaction is open, and only then', async () => {
  const { box, publisher, db } = await withTypeOrm();
  const tx = db.createQueryRunner();
  const refusal = (message: string) => ({
    code: 'NO_TRANSACTION',
    message: expect.stringContaining(message),
  });
  await expect(publisher.send(event(0), { tx })).rejects.toMatchObject(refusal('no open transaction'));
  await tx.startTransaction();
  await publisher.send(event(1), { tx });
  await tx.commitTransaction();
  await expect(publisher.send(event(2), { tx })).rejects.toMatchObject(refusal('no open transaction'));
  await tx.release();
  // Its client now serves another transaction.
  await db.transaction(() =>
    expect(publisher.send(event(3), { tx })).rejects.toMatchObject(refusal('released')),
  );
  await expect(publisher.send(event(4), { tx: db.manager })).rejects.toMatchObject(
    refusal('root EntityManager'),
  );
  await expect(publisher.send(event(5), { tx: db })).rejects.toMatchObject(refusal('DataSource'));
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('a pool, a released client and other things are refused', async () => {
  const { box, publisher } = await setUp();
  const pool = new pg.Pool({ connectionString: databaseUrl });
  onTestFinished(() => pool.end());
  const client = await pool.connect();
  await client.query('BEGIN');
  const send = (options: any) => publisher.send(event(0), options).catch((error) => error.code);
  expect(await send(client)).toBe('INVALID_TRANSACTION');
  expect(await send({ transaction: client })).toBe('INVALID_OPTION');
  client.release();
  expect(await Promise.all([client, pool, await box.client(), {}, 'tx'].map((tx) => send({ tx })))).toEqual([
    ...Array(3).fill('NO_TRANSACTION'),
    ...Array(2).fill('INVALID_TRANSACTION'),
  ]);
  expect(await box.count('kanthorq_stream_default')).toBe(0);
});

test('a send that is not awaited never lands outside its transaction', async () => {
  const { box, publisher } = await setUp();
  for (const stream of ['first', 'again']) {
    const tx = await box.begin();
    const sent = publisher.send(event(stream), { tx }).catch((error) => error.code);
    await tx.query('ROLLBACK');
    await tx.query('BEGIN');
    expect(await sent).toBe('NO_TRANSACTION');
    await tx.query('COMMIT');
  }
  expect(await box.count('kanthorq_stream_default')).toBe(0);
});

test('sends made at once on one transaction keep their order', async () => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  await Promise.all(range(5).map((n) => publisher.send(event(n), { tx })));
  await tx.query('COMMIT');
  await expect.poll((await collect(q)).bodies).toEqual(range(5));
});

test('a batch that goes by COPY is not overtaken by a later send on its transaction', async () => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  await Promise.all([publisher.send(range(600).map(event), { tx }), publisher.send(event(600), { tx })]);
  await tx.query('COMMIT');
  const seen = await collect(q, { concurrency: 1 });
  await seen.reach(601);
  expect(seen.bodies()).toEqual(range(601));
});

test('a client of an older pg, which keeps no status, works too', async () => {
  const { box, publisher } = await setUp();
  const [idle, tx] = [await box.client(), await box.begin()];
  for (const client of [idle, tx]) Object.assign(client, { getTransactionStatus: undefined });
  await expect(publisher.send(event(0), { tx: idle })).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
  await publisher.send(event(1), { tx });
  await tx.query('COMMIT');
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('a client that discards its prepared statements can go on publishing', async () => {
  const { box, publisher } = await setUp();
  const tx = await box.client();
  for (const reset of ['DISCARD ALL', 'DEALLOCATE ALL', 'SELECT']) {
    await tx.query('BEGIN');
    await publisher.send(event(reset), { tx });
    await tx.query('COMMIT');
    await tx.query(reset);
  }
  expect(await box.count('kanthorq_stream_default')).toBe(3);
});

test('a concurrent duplicate above READ COMMITTED is the usual serialization failure', async () => {
  const { box, publisher } = await setUp();
  const tx = await box.begin('REPEATABLE READ');
  await tx.query('SELECT 1');
  await publisher.send({ ...event(1), id: 'x' });
  await expect(publisher.send({ ...event(2), id: 'x' }, { tx })).rejects.toMatchObject({ code: '40001' });
});

test('the ambient transaction is joined if it is open, unless a call opts out', async () => {
  const box = sandbox();
  const ambient = await box.client();
  const q = await box.connect({ transaction: () => ambient });
  const publisher = q.publisher();
  await publisher.send(event('none open'));
  await ambient.query('BEGIN');
  await publisher.send(event('joined'));
  await publisher.send(event('opted out'), { tx: null });
  await ambient.query('ROLLBACK');
  const seen = await collect(q);
  await q.drain();
  expect(seen.bodies()).toEqual(['none open', 'opted out']);
});

test('handlers that fill the app’s pool cannot deadlock the engine', async () => {
  const { box, q, publisher, db } = await withTypeOrm(1);
  await collect(q, { subjects: 'a' }, (message) =>
    db.transaction(async (tx) => {
      await q.publisher('new stream').send(event('inside'), { tx });
      await publisher.send({ subject: 'b', body: 'outside' });
      await message.extend(5000);
      await message.ack({ tx });
    }),
  );
  await publisher.send(range(20).map(event));
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(20);
});

test('a call with both a bad option and a finished transaction leaves no rejection unhandled', async () => {
  const { q, publisher, db } = await withTypeOrm();
  const store = await q.store('accounts');
  const tx = await db.transaction(async (manager) => manager);
  const calls = [
    publisher.send(event(1), { tx, onDuplicate: 'throw' as never }),
    store.write('account', { type: 'opened', data: 1 }, { tx, expectedVersion: NaN }),
  ];
  // An unhandled one fails the run.
  expect(await Promise.allSettled(calls)).toMatchObject(
    Array(2).fill({ reason: { code: 'INVALID_OPTION' } }),
  );
});
