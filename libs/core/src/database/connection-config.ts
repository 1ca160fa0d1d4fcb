import { Socket } from 'node:net';
import pg, { type PoolConfig } from 'pg';
import { KanthorQError } from '../errors.js';
import { printable } from '../support/text.js';

/** A `postgres://` URL, or the settings of a `pg.Pool`. */
export type ConnectionOptions = string | PoolConfig;

/** Makes the settings of the engine's connections, and remembers their sockets so that none outlives it. */
export class ConnectionConfig {
  readonly settings: PoolConfig;
  /** Host, port and database: safe to log. */
  readonly address: string;
  private readonly sockets = new Set<{ destroy(): unknown }>();

  constructor(connection: ConnectionOptions) {
    const given = typeof connection === 'string' ? { connectionString: connection } : connection;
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
    this.settings = { ...settings, stream: () => this.track(given.stream?.() ?? new Socket()) };
  }

  private track<Stream extends NodeJS.EventEmitter & { destroy(): unknown }>(socket: Stream): Stream {
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  }

  destroySockets(): void {
    for (const socket of this.sockets) socket.destroy();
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
    const { host, port, database } = new pg.Client(settings);
    return printable(`${host}:${port}/${database ?? ''}`);
  } catch (error) {
    const { path } = error as { path?: string };
    throw invalid(path === undefined ? '' : ` (the file ${printable(path)} cannot be opened)`);
  }
}
