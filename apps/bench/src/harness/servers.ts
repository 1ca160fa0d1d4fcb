import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import os from 'node:os';
import { Redis } from 'ioredis';
import pg from 'pg';
import { freePort, startPostgres } from '../../../../.scripts/postgres.mjs';
import { POSTGRES_SETTINGS, REDIS_SETTINGS } from '../settings.js';
import { startDelay } from './delay.js';

export interface RedisServer {
  port: number;
  version: string;
  clear(): Promise<unknown>;
  stop(): Promise<void>;
}

export interface Servers {
  /** Connected to the maintenance database. */
  admin: pg.Client;
  /** By default the direct way, which the harness takes. */
  urlOf(database: string, port?: number): string;
  /** Where contenders connect: through a delay, if one was asked for. */
  ports: { postgres: number; redis?: number };
  /** PostgreSQL's data directory. */
  data: string;
  redis?: RedisServer;
  stop(): Promise<void>;
}

export async function connect(connectionString: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString, application_name: 'harness' });
  // A lost connection fails the next query, which is where it is reported.
  client.on('error', () => {});
  await client.connect();
  return client;
}

async function startRedis(): Promise<RedisServer | undefined> {
  const probe = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
  if (probe.error) return undefined;
  const port = await freePort();
  const settings = { bind: '127.0.0.1', port: String(port), dir: os.tmpdir(), ...REDIS_SETTINGS };
  const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
  const server = spawn('redis-server', flags, { stdio: 'ignore' });
  const exited = once(server, 'exit');
  process.on('exit', () => server.kill());
  // The client retries until the server listens.
  const client = new Redis(port, '127.0.0.1').on('error', () => {});
  await client.ping();
  return {
    port,
    version: /v=(\S+)/.exec(probe.stdout)?.[1] ?? 'unknown',
    clear: () => client.flushall('SYNC'),
    async stop(): Promise<void> {
      client.disconnect();
      server.kill();
      await exited;
    },
  };
}

export async function startServers(withRedis: boolean, addedRoundTrip: number): Promise<Servers> {
  const postgres = await startPostgres({ settings: POSTGRES_SETTINGS });
  const admin = await connect(postgres.url);
  await admin.query('CREATE EXTENSION pg_stat_statements');
  const redis = withRedis ? await startRedis() : undefined;
  const reach = async (port: number): Promise<number> =>
    addedRoundTrip > 0 ? startDelay(port, addedRoundTrip) : port;
  return {
    admin,
    redis,
    ports: { postgres: await reach(postgres.port), redis: redis && (await reach(redis.port)) },
    data: postgres.data,
    urlOf: (database, port = postgres.port) =>
      Object.assign(new URL(`/${database}`, postgres.url), { port }).href,
    async stop(): Promise<void> {
      await admin.end();
      await Promise.all([postgres.stop(), redis?.stop()]);
    },
  };
}
