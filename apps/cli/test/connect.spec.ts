import { get } from 'node:http';
import { KanthorQ, migrationSql } from 'nestjs-kanthorq/core';
import { DataSource, type MigrationInterface, type QueryRunner } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { freePort } from '../../../.scripts/postgres.mjs';
import { databaseUrl, sandbox } from '../../../test/support/harness.js';
import { setUpCli, start } from './harness.js';

describe('migrate', () => {
  it('is the only command that creates a named schema', async () => {
    const box = sandbox();
    const cli = (args: string) => start(`${args} --schema ${box.schema}`).ended;
    for (const args of [
      'stats',
      'tasks list',
      'consumers list',
      'events list',
      'pub --subject a --body 1',
      'sub',
      'dashboard',
    ]) {
      expect(await cli(args)).toMatchObject({
        code: 6,
        err: expect.stringContaining(`no KanthorQ schema "${box.schema}"`),
      });
    }
    expect(await cli('migrate status')).toMatchObject({
      code: 6,
      out: expect.stringContaining('Pending: migration 1'),
    });
    expect(await box.query('SELECT FROM pg_namespace WHERE nspname = $1', [box.schema])).toEqual([]);

    expect(await cli('migrate up')).toMatchObject({
      code: 0,
      out: expect.stringContaining('Applied migration 1'),
    });
    expect(JSON.parse((await cli('migrate --json')).out)).toMatchObject({ applied: [] });
    expect((await cli('migrate status')).code).toBe(0);
  });

  it('prints SQL without a database', async () => {
    const box = sandbox();
    const { code, out } = await start(`migrate --sql --schema ${box.schema}`, { env: {} }).ended;
    expect([code, out]).toEqual([0, migrationSql(box)]);
    await box.query(out);
    await expect(box.connect({ migrate: false })).resolves.toBeInstanceOf(KanthorQ);
  });

  it('works in TypeORM migrations, once or again', async () => {
    const box = sandbox();
    class KanthorQ1700000000000 implements MigrationInterface {
      async up(runner: QueryRunner) {
        await runner.query(migrationSql({ schema: box.schema }));
      }
      async down() {}
    }
    class KanthorQ1800000000000 extends KanthorQ1700000000000 {}
    await box.query(`CREATE SCHEMA ${box.schema}`);
    const migrations = [KanthorQ1700000000000, KanthorQ1800000000000];
    const db = await new DataSource({
      type: 'postgres',
      url: databaseUrl,
      schema: box.schema,
      migrations,
    }).initialize();
    onTestFinished(() => db.destroy());
    expect(await db.runMigrations()).toHaveLength(2);
    const q = await box.connect({ migrate: false });
    expect(await q.publisher().send({ subject: 's', body: 0 })).toHaveLength(1);
  });

  it('is not needed before a first pub to the default schema', async () => {
    const box = sandbox();
    await box.query(`CREATE DATABASE ${box.schema}`);
    onTestFinished(async () => {
      await box.query(`DROP DATABASE ${box.schema} WITH (FORCE)`);
    });
    const url = Object.assign(new URL(databaseUrl), { pathname: box.schema }).href;
    expect((await start(`stats -c ${url}`).ended).code).toBe(6);
    expect(await start(`pub --subject a --body 1 -c ${url}`).ended).toMatchObject({
      code: 0,
      err: 'Created the schema "kanthorq".\n',
    });
  });
});

it('gives one line without the password for a wrong URL', async () => {
  const closed = `postgres://app:s3cret@127.0.0.1:${await freePort()}/app`;
  const cases = [
    ['stats', 2, /KANTHORQ_POSTGRES_URI/],
    [`stats -c ${closed}`, 3, /Cannot connect to PostgreSQL at 127.0.0.1:\d+\/app/],
    [
      `stats -c ${Object.assign(new URL(databaseUrl), { pathname: 'missing' }).href}`,
      3,
      /"missing" does not exist/,
    ],
    ['stats -c app:s3cret@127.0.0.1', 2, /A URL looks like postgres:\/\/user:password@host:5432\/database/],
    [closed, 2, /unknown command/],
    [`stats --conection=${closed}`, 2, /unknown option/],
  ] as const;
  for (const [args, code, message] of cases) {
    const result = await start(args, { env: {} }).ended;
    expect(result).toMatchObject({ code, err: expect.stringMatching(message) });
    expect(result.err.trim()).not.toMatch(/s3cret|\n/);
  }
});

it('serves the dashboard on loopback, and only under its own name', async () => {
  const { begin, cli } = await setUpCli();
  const { output, interrupt } = begin('dashboard --port 0 --read-only --json');
  await expect.poll(() => output.out).toContain('url');
  const url = new URL(JSON.parse(output.out).url);
  expect(url.hostname).toBe('127.0.0.1');
  const statusAs = (host: string) =>
    new Promise((resolve) =>
      get(url, { headers: { host } }, (response) => resolve(response.resume().statusCode)),
    );
  expect(
    await Promise.all(
      [url.host, 'localhost:9000', `rebound.test:${url.port}`, 'localhost.rebound.test'].map(statusAs),
    ),
  ).toEqual([200, 200, 403, 403]);
  const change = await fetch(`${url.href}pause?consumer=x`, {
    method: 'POST',
    headers: { 'x-kanthorq-dashboard': '1' },
  });
  expect(await change.json()).toMatchObject({ code: 'READ_ONLY' });
  expect(await cli(`dashboard --port ${url.port}`)).toMatchObject({
    code: 1,
    err: expect.stringContaining('--port'),
  });
  expect((await interrupt()).code).toBe(0);
});
