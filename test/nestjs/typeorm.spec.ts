import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { KanthorQModule, type KanthorQModuleOptions, Publisher } from 'nestjs-kanthorq';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { poolSizeOf } from '../../libs/nestjs/src/typeorm/data-source.js';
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

test.for([{}, { poolSize: 3 }, { extra: { poolSize: 4 } }, { poolSize: 3, extra: { max: 5, poolSize: 4 } }])(
  "it knows the size of the app's pool from %o",
  async (size) => {
    const dataSource = await new DataSource({ type: 'postgres', url: databaseUrl, ...size }).initialize();
    onTestFinished(() => dataSource.destroy());
    expect(poolSizeOf(dataSource)).toBe((dataSource.driver as any).master.options.max);
  },
);

test('it connects, and listens, through the "driver"', async () => {
  class Pool extends pg.Pool {
    constructor(settings: pg.PoolConfig) {
      super({ ...settings, connectionString: databaseUrl });
    }
  }
  const imports = [
    typeOrm({ url: databaseUrl.replace(/[^/]*$/, 'absent'), driver: { ...pg, Pool }, ...unopened }),
  ];
  const { q, deliver } = await boot({ imports }, fromTypeOrm);
  await q.subscribe({ consumer: 'listens', subjects: '>' }, () => {});
  await deliver();
  await expect.poll(() => q.status().listening).toBe(true);
});

test('beside a "driver" that is not built on the JavaScript pg, it uses its own', async () => {
  const imports = [typeOrm({ driver: { Pool: class Foreign {} }, ...unopened })];
  const { box, deliver } = await boot({ imports }, fromTypeOrm);
  await deliver();
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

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
