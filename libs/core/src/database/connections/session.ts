import type { Socket } from 'node:net';
import type { Client } from 'pg';
import { type Sql, sql } from '../sql.js';
import { Pipeline, type PipelineOutcome } from './pipeline.js';
import { PreparedStatements } from './prepared-statements.js';

const PROBE = sql`
  SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only') AS read_only,
    host(inet_client_addr()) AS address, inet_client_port() AS port`;

interface Submitter {
  query(pipeline: Pipeline, callback: () => void): void;
}

/** What we know of one pg client, ours or the app's. */
export class Session {
  private static readonly sessions = new WeakMap<Client, Session>();

  static of(client: Client): Session {
    let session = Session.sessions.get(client);
    if (!session) Session.sessions.set(client, (session = new Session(client)));
    return session;
  }

  /** False behind a pooler such as PgBouncer, where nothing outlives a transaction. Unknown until probed. */
  direct: boolean | undefined;
  /** True unless the server sees our own socket. Pgpool-II passes for direct, and only this gives it away. */
  proxied = true;
  /** Set on a connection of the engine's that must not be used again. */
  broken = false;
  /** Whether the server took writes at the last probe. */
  writable = false;
  private readonly prepared = new PreparedStatements();

  private constructor(readonly client: Client) {
    client.connection.on('commandComplete', ({ text }: { text: string }) => {
      if (text === 'DISCARD ALL' || text === 'DEALLOCATE ALL') this.prepared.clear();
    });
  }

  /** A pooler greets its clients with a made-up process id, which gives it away. */
  async probe(): Promise<void> {
    const { results, error } = await this.run([PROBE], false);
    if (error) throw error;
    const row = results[0]?.rows[0];
    this.direct = row?.pid === (this.client as { processID?: number }).processID;
    const socket = this.client.connection.stream as Socket;
    this.proxied = !this.direct || row?.port !== socket.localPort || row?.address !== socket.localAddress;
    this.writable = row?.read_only === 'off';
  }

  run(
    statements: readonly Sql[],
    prepare: boolean,
    guard?: () => Error | undefined,
  ): Promise<PipelineOutcome> {
    const prepared = prepare && this.direct ? this.prepared : undefined;
    return new Promise((resolve) => {
      const pipeline = new Pipeline(statements, { prepared, proxied: this.proxied, guard }, resolve);
      // Tracing libraries end their span only through a callback that is passed here.
      (this.client as unknown as Submitter).query(pipeline, () => {});
    });
  }
}
