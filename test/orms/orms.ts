// Each library, behind the few operations that the contract needs.
import { setTimeout as sleep } from 'node:timers/promises';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { drizzle } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect, sql } from 'kysely';
import type { TransactionHandle } from 'nestjs-kanthorq';
import pg from 'pg';
import postgres from 'postgres';
import { QueryTypes, Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { databaseUrl } from '../support/harness.js';

type Work<Tx> = (tx: Tx) => Promise<void>;

export interface Orm<Tx extends TransactionHandle = any> {
  root: TransactionHandle;
  transaction(this: void, work: Work<Tx>): Promise<unknown>;
  savepoint(tx: Tx, work: Work<Tx>): Promise<unknown>;
  query(tx: Tx, text: string): Promise<any[]>;
  close(): Promise<unknown>;
}

/** Infers the handle's type from `transaction`, which proves that `tx` takes it without a cast. */
function orm<Tx extends TransactionHandle>(
  transaction: (work: Work<Tx>) => Promise<unknown>,
  rest: Omit<Orm<Tx>, 'transaction'>,
): Orm {
  return { transaction, ...rest };
}

/** pg throws at a connection that breaks unless somebody listens, and these libraries leave that to the app. */
const heed = (client: pg.ClientBase) => void client.on('error', () => {});
const newPool = () =>
  new pg.Pool({ connectionString: databaseUrl }).on('error', () => {}).on('connect', heed);

async function bySql(run: (text: string) => PromiseLike<unknown>, work: () => Promise<void>) {
  await run('SAVEPOINT inner_work');
  await work().catch(async (error: unknown) => {
    await run('ROLLBACK TO inner_work');
    throw error;
  });
}

async function typeOrm(options: object) {
  const db = await new DataSource({ type: 'postgres', url: databaseUrl, ...options }).initialize();
  return orm<DataSource['manager']>((work) => db.transaction(work), {
    root: db.manager,
    savepoint: (tx, work) => tx.transaction(work),
    query: (tx, text) => tx.query(text),
    close: () => db.destroy(),
  });
}

export const ON_PG_NATIVE = { driver: pg, nativeDriver: {} };

export const newPrisma = (max?: number) =>
  new PrismaClient({ adapter: new PrismaPg({ connectionString: databaseUrl, max }) });

export const ORMS: Record<string, () => Promise<Orm>> = {
  TypeORM: () => typeOrm({}),
  'TypeORM on pg-native': () => typeOrm(ON_PG_NATIVE),
  'TypeORM in pipeline mode': () => typeOrm({ extra: { pipeline: true } }),

  async Prisma() {
    const db = newPrisma();
    type Tx = Parameters<Parameters<typeof db.$transaction>[0]>[0];
    return orm<Tx>((work) => db.$transaction(work, { timeout: 60_000, maxWait: 60_000 }), {
      root: db,
      savepoint: (tx, work) => tx.$transaction(work),
      query: (tx, text) => tx.$queryRawUnsafe(text),
      close: () => db.$disconnect(),
    });
  },

  async Drizzle() {
    const db = drizzle(newPool());
    type Tx = Parameters<Parameters<typeof db.transaction>[0]>[0];
    return orm<Tx>((work) => db.transaction(work), {
      root: db,
      savepoint: (tx, work) => tx.transaction(work),
      query: async (tx, text) => (await tx.execute(text)).rows,
      close: () => db.$client.end(),
    });
  },

  async 'Drizzle on postgres.js'() {
    const db = drizzleOnPostgresJs(postgres(databaseUrl, { onnotice: () => {} }));
    type Tx = Parameters<Parameters<typeof db.transaction>[0]>[0];
    return orm<Tx>((work) => db.transaction(work), {
      root: db,
      savepoint: (tx, work) => tx.transaction(work),
      query: async (tx, text) => [...(await tx.execute(text))],
      close: () => db.$client.end({ timeout: 0 }),
    });
  },

  async Kysely() {
    const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin()];
    const db = new Kysely<object>({ dialect: new PostgresDialect({ pool: newPool() }), plugins });
    const query = async (tx: typeof db, text: string) => (await sql.raw(text).execute(tx)).rows;
    return orm<typeof db>((work) => db.transaction().execute(work), {
      root: db,
      savepoint: (tx, work) =>
        bySql(
          (text) => query(tx, text),
          () => work(tx),
        ),
      query,
      close: () => db.destroy(),
    });
  },

  async Knex() {
    const db = knex({ client: 'pg', connection: databaseUrl, log: { warn() {}, error() {} } });
    return orm<knex.Knex.Transaction>((work) => db.transaction(work), {
      root: db,
      savepoint: (tx, work) => tx.transaction(work),
      query: async (tx, text) => (await tx.raw(text)).rows,
      close: () => db.destroy(),
    });
  },

  async MikroORM() {
    const db = await newMikroOrm();
    return orm<typeof db.em>((work) => db.em.transactional(work), {
      root: db.em,
      savepoint: (tx, work) => tx.transactional(work),
      query: (tx, text) => tx.execute(text),
      // It never gives back a connection whose rollback failed, and would wait for that one.
      close: () => Promise.race([db.close(), sleep(1000)]),
    });
  },

  async Sequelize() {
    const db = new Sequelize(databaseUrl, { logging: false, pool: { max: 10 } });
    return orm<import('sequelize').Transaction>((work) => db.transaction(work), {
      root: db,
      savepoint: (transaction, work) => db.transaction({ transaction }, work),
      query: (transaction, text) => db.query(text, { transaction, type: QueryTypes.SELECT }),
      close: () => db.close(),
    });
  },

  async '{ execute }'() {
    const pool = newPool();
    const handleOf = (client: pg.Pool | pg.PoolClient) => ({
      execute: async (text: string, values: unknown[] = []) => (await client.query(text, values)).rows,
    });
    const transaction = async (work: Work<ReturnType<typeof handleOf>>) => {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await work(handleOf(client));
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK').catch(() => {});
        throw error;
      } finally {
        client.release();
      }
    };
    return orm(transaction, {
      root: handleOf(pool),
      savepoint: (tx, work) => bySql(tx.execute, () => work(tx)),
      query: (tx, text) => tx.execute(text),
      close: () => pool.end(),
    });
  },
};

export const Note = new EntitySchema<{ id: number }>({
  name: 'Note',
  properties: { id: { type: 'integer', primary: true } },
});

export function newMikroOrm(schema?: string) {
  const driverOptions = { onPoolCreated: (pool: pg.Pool) => void pool.on('connect', heed) };
  return MikroORM.init({ clientUrl: databaseUrl, entities: [Note], schema, driverOptions, logger: () => {} });
}
