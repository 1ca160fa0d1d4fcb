// Compiles and runs docs/orms.md.
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { drizzle } from 'drizzle-orm/node-postgres';
import createKnex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { KanthorQ, Publisher, TaskState } from 'nestjs-kanthorq';
import { IsolatedSchema } from 'nestjs-kanthorq/testing';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { expect, onTestFinished, test } from 'vitest';
import { typeErrors } from '../docs/markdown.js';
import { blocksOf, readPage } from '../docs/page.js';
import { runExample } from '../docs/run-example.js';
import { databaseUrl, sandbox } from '../support/harness.js';

const page = readPage('docs/orms.md');

type Client = [declared: Record<string, unknown>, close: () => Promise<unknown>];

/** What each recipe declares, on a URL whose search path leads to `schema`. */
const CLIENTS: Record<string, (url: string, schema: string) => Client | Promise<Client>> = {
  Prisma(connectionString, schema) {
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString }, { schema }) });
    return [{ prisma }, () => prisma.$disconnect()];
  },
  Drizzle(url) {
    const db = drizzle(url);
    return [{ db }, () => db.$client.end()];
  },
  Kysely(connectionString) {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString }) }) });
    return [{ db }, () => db.destroy()];
  },
  Knex(connectionString) {
    const knex = createKnex({ client: 'pg', connection: { connectionString } });
    return [{ knex }, () => knex.destroy()];
  },
  async MikroORM(_url, schema) {
    const Order = new EntitySchema<{ id: number }>({
      name: 'Order',
      tableName: 'orders',
      properties: { id: { type: 'integer', primary: true } },
    });
    const orm = await MikroORM.init({ clientUrl: databaseUrl, entities: [Order], schema });
    return [{ orm, Order }, () => orm.close()];
  },
  Sequelize(_url, schema) {
    const sequelize = new Sequelize(databaseUrl, { logging: false });
    const columns = { id: { type: DataTypes.INTEGER, primaryKey: true } };
    const Order = sequelize.define('order', columns, { schema, timestamps: false });
    return [{ sequelize, Order }, () => sequelize.close()];
  },
};

test('the recipes compile', { timeout: 300_000 }, () => {
  expect(typeErrors([page], 'test/orms')).toEqual([]);
});

test.for(blocksOf(page).map(({ heading }) => heading!))('the recipe for %s works', async (name) => {
  const box = sandbox();
  // The key is checked at the commit, so that a second order fails after its event was sent.
  await box.query(`
    CREATE SCHEMA ${box.schema};
    CREATE TABLE ${box.schema}.orders (id int PRIMARY KEY INITIALLY DEFERRED);
    CREATE VIEW ${box.schema}."Order" AS TABLE ${box.schema}.orders`);
  const url = new URL(databaseUrl);
  url.searchParams.set('options', `-csearch_path=${box.schema}`);
  const [declared, close] = await CLIENTS[name]!(url.href, box.schema);
  onTestFinished(async () => {
    await close();
  });

  const { messaging, Orders } = await runExample(page.file, name, declared, (module) => import(module));
  const schema = new IsolatedSchema();
  const builder = Test.createTestingModule({ imports: [messaging], providers: [Orders] });
  const app = await schema.compile(builder, { logger: false });
  onTestFinished(() => app.close().then(() => schema.drop()));
  await app.init();

  await app.get(Orders).place(1);
  await expect(app.get(Orders).place(1)).rejects.toBeDefined();
  expect(await box.count('orders')).toBe(1);
  expect(await box.query(`SELECT subject FROM ${schema.name}.kanthorq_stream_default`)).toEqual([
    { subject: 'order.created' },
  ]);

  const id = 'expiry';
  await app.get(Publisher).send({ id, subject: 'order.expired', body: 1 });
  const q = app.get(KanthorQ);
  await q.drain();
  expect(await q.tasks('orders_remove').get(id)).toMatchObject({ state: TaskState.Completed, errors: [] });
  expect(await box.count('orders')).toBe(0);
});
