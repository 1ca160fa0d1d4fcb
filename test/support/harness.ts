import { randomUUID } from 'node:crypto';
import { type ConnectOptions, KanthorQ, type Message, type SubscribeOptions } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';

export const databaseUrl = process.env.DATABASE_URL!;

/** A promise that the test opens by hand. */
export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

export function aborted(signal: AbortSignal) {
  return new Promise<unknown>((resolve) => {
    if (signal.aborted) resolve(signal.reason);
    signal.addEventListener('abort', () => resolve(signal.reason));
  });
}

export function range(count: number) {
  return Array.from({ length: count }, (_, index) => index);
}

/** A schema of its own for the running test. Everything opened through it is closed when the test ends. */
export function sandbox(url = databaseUrl) {
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  const logs: string[] = [];
  const record = (level: string) => (message: string) => void logs.push(`${level}: ${message}`);
  const logger = { log: record('log'), warn: record('warn'), error: record('error') };
  const pool = new pg.Pool({ connectionString: url, max: 3 });
  const engines: KanthorQ[] = [];
  const clients: pg.Client[] = [];

  onTestFinished(async () => {
    await Promise.all(clients.map((client) => client.end()));
    await Promise.all(engines.map((q) => q.close()));
    await pool.query(`DROP SCHEMA IF EXISTS ${schema} CASCADE`);
    await pool.end();
  });

  const options = { connection: url, schema, logger, shutdownTimeout: 500 };
  return {
    schema,
    logs,
    options,
    /** Another engine on this schema, as another process would have. */
    async connect(overrides: Partial<ConnectOptions> = {}) {
      const q = await KanthorQ.connect({ ...options, ...overrides });
      engines.push(q);
      return q;
    },
    async client() {
      const client = new pg.Client(url).on('error', () => {});
      clients.push(client);
      await client.connect();
      return client;
    },
    /** A client with an open transaction. */
    async begin(isolation = 'READ COMMITTED') {
      const client = await this.client();
      await client.query(`BEGIN ISOLATION LEVEL ${isolation}`);
      return client;
    },
    async query<Row = any>(text: string, values?: unknown[]) {
      return (await pool.query(text, values)).rows as Row[];
    },
    async count(table: string, where = 'true') {
      return Number(
        (await pool.query(`SELECT count(*) FROM ${schema}.${table} WHERE ${where}`)).rows[0].count,
      );
    },
  };
}

/** An engine in a sandbox. */
export async function setUp(overrides: Partial<ConnectOptions> = {}) {
  const box = sandbox();
  const q = await box.connect(overrides);
  return { box, q, publisher: q.publisher() };
}

/** Subscribes (as "worker", to everything, unless told otherwise) and keeps what is delivered. */
export async function collect(
  q: KanthorQ,
  options: Partial<SubscribeOptions> = {},
  handler: (message: Message<any>) => unknown = () => {},
) {
  const messages: Message<any>[] = [];
  const subscriber = await q.subscribe({ consumer: 'worker', subjects: '>', ...options }, (message) => {
    messages.push(message);
    return handler(message);
  });
  return {
    subscriber,
    messages,
    bodies: () => messages.map(({ event }) => event.body),
    /** Waits until that many have been delivered. */
    reach: (count: number) => expect.poll(() => messages.length).toBeGreaterThanOrEqual(count),
  };
}

export function stateOf(q: KanthorQ, eventId: string | undefined, consumer = 'worker') {
  return expect.poll(async () => (await q.tasks(consumer).get(eventId!))?.state);
}
