import { createHash } from 'node:crypto';
import { KanthorQ, migrationSql } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, databaseUrl, range, sandbox, setUp } from '../../../../../test/support/harness.js';
import { initial } from './migrations/0001-initial/index.js';

test('a released migration is never edited', () => {
  expect(createHash('sha256').update(initial.statements('"kanthorq"')).digest('hex')).toBe(
    '61e39732315acab5e88b1ad20434181722eaf27828106458d4a81072ddbb52e7',
  );
});

test('racing installs apply each migration once', async () => {
  const box = sandbox();
  await Promise.all(range(5).map(() => box.connect()));
  expect(await box.query(`SELECT version FROM ${box.schema}.kanthorq_migrations ORDER BY 1`)).toEqual([
    { version: 1 },
    { version: 2 },
  ]);
  expect(await box.count('kanthorq_stream_registry')).toBe(1);
});

test('migrate: false only checks, and accepts what the printed SQL installs', async () => {
  const box = sandbox();
  await expect(box.connect({ migrate: false })).rejects.toMatchObject({
    code: 'SCHEMA_OUTDATED',
    message: expect.stringContaining('kanthorq migrate up'),
  });
  expect(await box.query('SELECT FROM pg_namespace WHERE nspname = $1', [box.schema])).toEqual([]);
  expect(await KanthorQ.migrationStatus(box.options)).toMatchObject({
    version: 0,
    pending: [{ version: 1 }, { version: 2 }],
  });

  await box.query(migrationSql(box));
  await box.query(migrationSql(box));
  await box.connect({ migrate: false });
  expect(await KanthorQ.migrationStatus(box.options)).toMatchObject({ version: 2, pending: [] });
});

test('a newer schema is used if it says that it can be, and refused otherwise', async () => {
  const { box } = await setUp();
  const add = `INSERT INTO ${box.schema}.kanthorq_migrations (version, name, compatible_from) VALUES ($1, 'later', $2)`;
  await box.query(add, [3, 2]);
  await box.connect();
  await box.query(add, [4, 3]);
  await expect(box.connect()).rejects.toMatchObject({
    code: 'SCHEMA_TOO_NEW',
    message: expect.stringContaining('Upgrade'),
  });
});

test('a restart that changes nothing runs no DDL', async () => {
  const { box, q } = await setUp();
  await collect(q, { stream: 'billing' });
  await q.close();
  const catalog = () =>
    box.query(
      `SELECT oid, xmin::text FROM pg_class WHERE relnamespace = $1::regnamespace
       UNION ALL SELECT oid, xmin::text FROM pg_proc WHERE pronamespace = $1::regnamespace ORDER BY 1`,
      [box.schema],
    );
  const before = await catalog();
  await collect(await box.connect(), { stream: 'billing' });
  expect(await catalog()).toEqual(before);
});

test('names that are long, differ in case or collide get tables of their own', async () => {
  const { q } = await setUp();
  const long = 'x'.repeat(255);
  const names = [
    'orders',
    'Orders',
    'registry',
    `${long}a`,
    `${long}b`,
    `"; DROP TABLE x; -- %s $1 😀`,
    'my-stream',
  ];
  for (const name of names) {
    const seen = await collect(q, { consumer: name, stream: name });
    await q.publisher(name).send({ subject: 'a', body: name });
    await q.drain();
    expect(seen.bodies()).toEqual([name]);
    await seen.subscriber.stop();
  }
  const tables = Object.fromEntries((await q.stats()).streams.map(({ name, table }) => [name, table]));
  expect(tables).toMatchObject({
    orders: 'kanthorq_stream_orders',
    'my-stream': 'kanthorq_stream_my-stream',
    Orders: expect.stringMatching(/^kanthorq_stream_orders_[0-9a-f]{12}$/),
    registry: expect.stringMatching(/^kanthorq_stream_registry_[0-9a-f]{12}$/),
  });
});

test('bad options and addresses are named, and passwords are not', async () => {
  const refusal = (options: object) =>
    KanthorQ.connect({ connection: databaseUrl, ...options }).then(
      () => expect.unreachable(),
      (error) => `${error.code}: ${error.message}`,
    );
  expect(await refusal({ pollIntervall: 5 })).toMatch(/^INVALID_OPTION.*"pollIntervall".*pollInterval/);
  expect(await refusal({ schema: 'a"b' })).toMatch(/^INVALID_OPTION.*"schema"/);
  expect(await refusal({ connection: undefined })).toMatch(/^INVALID_OPTION.*"connection"/);

  const url = new URL(databaseUrl);
  url.password ||= 's3cret';
  url.pathname = '/no_such_database';
  const messages = [
    await refusal({ connection: url.href }),
    await refusal({ connection: `mysql://u:${url.password}@127.0.0.1/x` }),
  ];
  expect(messages).toEqual([
    expect.stringMatching(/^CONNECTION_FAILED.*no_such_database/),
    expect.stringMatching(/^INVALID_OPTION/),
  ]);
  expect(messages.join()).not.toContain(`:${url.password}`);
});
