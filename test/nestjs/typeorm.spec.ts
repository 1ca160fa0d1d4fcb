import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { KanthorQModule, type KanthorQModuleOptions, Publisher } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { databaseUrl, sandbox } from '../support/harness.js';
import { boot, compile, typeOrm } from './app.js';

const url = new URL(databaseUrl);
const parts = {
  host: url.hostname,
  port: Number(url.port),
  username: decodeURIComponent(url.username),
  password: decodeURIComponent(url.password),
  database: url.pathname.slice(1),
};
const fromTypeOrm: KanthorQModuleOptions = { connection: undefined };
/** TypeORM then never connects, so every connection is the engine's. */
const unopened = { manualInitialization: true };

test.for<[string, object]>([
  ['a URL', {}],
  ['host, port and credentials', { url: undefined, ...parts }],
  ['a password function', { url: undefined, ...parts, password: async () => parts.password }],
  ['"extra"', { url: undefined, extra: { connectionString: databaseUrl } }],
  [
    "a replication's master",
    { url: undefined, replication: { master: parts, slaves: [{ ...parts, database: 'absent' }] } },
  ],
])('it connects by %s', async ([, options]) => {
  const box = sandbox();
  const imports = [typeOrm({ ...options, ...unopened, applicationName: box.schema })];
  await (await boot({ imports }, fromTypeOrm, box)).deliver();

  expect(await box.count('kanthorq_stream_default')).toBe(1);
  expect(
    await box.query('SELECT FROM pg_stat_activity WHERE application_name = $1', [box.schema]),
  ).not.toEqual([]);
});

test('it keeps "ssl", and never falls back to plain text', async () => {
  const imports = [typeOrm({ url: undefined, ...parts, ...unopened, ssl: true })];
  await expect(boot({ imports }, fromTypeOrm)).rejects.toThrow(/SSL|certificate/);
});

test.for([{ poolSize: 1 }, { extra: { max: 1 } }])(
  "it neither shares nor copies the app's pool of %o",
  async (size) => {
    const box = sandbox();
    const { app, q, deliver } = await boot(
      { imports: [typeOrm({ ...size, applicationName: box.schema })] },
      fromTypeOrm,
      box,
    );
    await app.get(DataSource).transaction(async () => {
      await deliver();
      await Promise.all([q.consumers(), q.consumers(), q.consumers()]);
    });

    const open = await box.query('SELECT FROM pg_stat_activity WHERE application_name = $1', [box.schema]);
    expect(open.length).toBeGreaterThan(2);
  },
);

test('it waits for a named DataSource that is made later', async () => {
  const box = sandbox();
  const late = TypeOrmModule.forRootAsync({
    name: 'events',
    useFactory: async () => {
      await box.query('SELECT 1');
      return { type: 'postgres', name: 'events', url: databaseUrl };
    },
  });
  const other = typeOrm({ url: undefined, ...parts, database: 'absent', ...unopened });
  await (await boot({ imports: [other, late] }, { ...fromTypeOrm, dataSource: 'events' }, box)).deliver();

  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('it takes a DataSource by its own token, or as an object', async () => {
  const dataSource = new DataSource({ type: 'postgres', url: databaseUrl });
  @Module({ providers: [{ provide: 'DATA_SOURCE', useFactory: async () => dataSource }] })
  class Database {}

  for (const given of ['DATA_SOURCE', dataSource]) {
    const { box, deliver } = await boot({ imports: [Database] }, { ...fromTypeOrm, dataSource: given });
    await deliver();
    expect(await box.count('kanthorq_stream_default')).toBe(1);
  }
});

test('forRoot() needs no options', async () => {
  const box = sandbox();
  await box.query(`CREATE DATABASE ${box.schema}`);
  onTestFinished(async () => {
    await box.query(`DROP DATABASE ${box.schema} WITH (FORCE)`);
  });
  const app = await compile({
    imports: [KanthorQModule.forRoot(), typeOrm({ url: undefined, ...parts, database: box.schema })],
  });
  await app.get(Publisher).send({ subject: 'a', body: 1 });

  expect(await app.get(DataSource).query('SELECT subject FROM kanthorq.kanthorq_stream_default')).toEqual([
    { subject: 'a' },
  ]);
});

test('a missing or unfit DataSource is named', async () => {
  await expect(boot({}, fromTypeOrm)).rejects.toThrow(/no "connection".*Import TypeOrmModule/);
  await expect(boot({ imports: [typeOrm()] }, { ...fromTypeOrm, dataSource: 'other' })).rejects.toThrow(
    'no DataSource "other"',
  );
  const dataSource = { options: { type: 'mysql' }, createQueryRunner: vi.fn() };
  await expect(boot({}, { ...fromTypeOrm, dataSource })).rejects.toThrow('of type "mysql"');
});
