import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import pg, { type Client, type Pool, type PoolClient, type PoolConfig } from 'pg';
import { detached } from '../../support/detached.js';
import { KanthorQError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { untraced } from './untraced.js';

/** A `postgres://` URL, or the settings of a `pg.Pool`. */
export type ConnectionOptions = string | PoolConfig;

/** The settings of a TypeORM DataSource bring the Pool of its `driver`. */
export interface DriverConfig extends PoolConfig {
  Pool?: new (settings: PoolConfig) => Pool;
}

/** pg calls these for our defaults, and an app's own kind of stream may lack them. */
const OPTIONAL_METHODS = ['ref', 'unref', 'setKeepAlive'];

/** Makes the settings of the engine's connections, and remembers their sockets so that none outlives it. */
export class ConnectionConfig {
  readonly settings: DriverConfig;
  /** Host, port and database: safe to log. */
  readonly address: string;
  private readonly sockets = new Set<Duplex>();

  constructor(connection: ConnectionOptions) {
    const given: DriverConfig =
      typeof connection === 'string' ? { connectionString: connection } : connection;
    const settings = {
      fallback_application_name: 'kanthorq',
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      idleTimeoutMillis: 60_000,
      allowExitOnIdle: true,
      ...given,
      // A pool's own `options` object hides its password from a spread.
      password: given.password,
      connectionTimeoutMillis: given.connectionTimeoutMillis || 10_000,
      max: given.max ?? 8,
      // The engine pipelines and times its statements itself.
      pipeline: false,
      query_timeout: undefined,
    };
    this.address = addressOf(settings);
    // Another driver may have a kind of socket of its own.
    const foreign = (given.Client ?? pg.Client) !== pg.Client || (given.Pool ?? pg.Pool) !== pg.Pool;
    this.settings =
      foreign && !given.stream
        ? settings
        : { ...settings, stream: (...args) => this.track(makeSocket(given.stream, args)) };
  }

  openPool(overrides?: PoolConfig): Pool {
    const { Pool = pg.Pool, ...settings } = this.settings;
    // The pool drops a broken idle client by itself, and a busy one fails its statement.
    return new Pool({ ...settings, ...overrides })
      .on('error', () => {})
      .on('connect', (client) => {
        client.on('error', () => {});
        const socket = (client as Partial<Client>).connection?.stream;
        if (socket && !this.sockets.has(socket)) this.track(socket);
      });
  }

  private track(socket: Duplex): Duplex {
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  }

  destroySockets(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}

/** One of the pool's clients. */
export async function checkOut(pool: Pool): Promise<PoolClient> {
  // A socket keeps the async context in which it was opened.
  const client = await detached(() => untraced(() => pool.connect()));
  if ('connection' in client) return client;
  (client as PoolClient).release(true);
  throw new Error("its Client is pg-native's, and KanthorQ's own connections need the JavaScript one");
}

function makeSocket(factory: PoolConfig['stream'], args: []): Duplex {
  try {
    const socket = factory?.(...args) ?? new Socket();
    for (const name of OPTIONAL_METHODS)
      if (!(name in socket)) Object.assign(socket, { [name]: () => socket });
    return socket;
  } catch (error) {
    // The pool may be asking from a callback of its own, where nobody would catch this.
    const socket = new Socket();
    return Object.assign(socket, { connect: () => socket.destroy(error as Error) });
  }
}

function addressOf(settings: PoolConfig): string {
  // Neither the URL nor the parser's error is passed on, because they may hold a password.
  const invalid = (detail: string): KanthorQError =>
    new KanthorQError(
      'INVALID_OPTION',
      `The connection settings cannot be read${detail}. A URL looks like postgres://user:password@host:5432/database, ` +
        'with special characters in the password percent-encoded.',
    );
  const url = settings.connectionString;
  if (url !== undefined && !/^(postgres(ql)?:\/\/|pg:\/\/|socket:|\/)/i.test(url)) throw invalid('');
  try {
    // Without the app's `stream`, which may open a socket when it is called.
    const { host, port, database } = new pg.Client({ ...settings, stream: undefined });
    return printable(`${host}:${port}/${database ?? ''}`);
  } catch (error) {
    const { path } = error as { path?: string };
    throw invalid(path === undefined ? '' : ` (the file ${printable(path)} cannot be opened)`);
  }
}
