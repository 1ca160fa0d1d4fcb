import type { Socket } from 'node:net';
import pg, { type Client, type PoolClient } from 'pg';
import type { Hooks } from '../hooks.js';
import type { KanthorQLogger } from '../logger.js';
import { Semaphore, settlesWithin } from '../support/async.js';
import { detached } from '../support/detached.js';
import { MAX_TIMER } from '../support/rules.js';
import { messageOf } from '../support/text.js';
import type { ConnectionConfig } from './connection-config.js';
import { breaksConnection, closedError, connectionFailed, hasCode, statementFailed } from './failures.js';
import type { Result } from './pipeline.js';
import { Session } from './session.js';
import { applySettings, KEEPALIVE, type Planning, sessionSettings } from './settings.js';
import { type Sql, sql } from './sql.js';

export interface RunOptions {
  /**
   * Whose share of the pool to use. Users' calls may wait on users' locks, so they cannot take
   * every connection from background work, and neither can keep a heartbeat waiting.
   */
  lane?: 'caller' | 'background' | 'urgent';
  planning?: Planning;
  /** Runs after the commit in the same round trip, so that a large result is sent with no lock held. */
  after?: Sql;
  /** Like `after`, but its failure is ignored and its result dropped. */
  notify?: Sql;
  /** In place of `queryTimeout`. */
  timeout?: number;
  /** The statements are safe to repeat, so a connection that turns out to be dead is replaced once. */
  repeatable?: boolean;
}

/** How much longer than the server's own timeout we wait before calling a connection silent. */
const SILENCE_MARGIN = 1000;

/** The engine's own pool. Every transaction is one pipeline, so none is ever left open. */
export class Database {
  connected = true;
  private readonly pool: pg.Pool;
  private readonly lanes: Record<'caller' | 'background', Semaphore>;
  private readonly lastAnswered = new WeakMap<PoolClient, number>();
  private lastFailure = -Infinity;
  /** When `connected` last changed. An attempt that began earlier tells of the past, and does not change it back. */
  private changedAt = -Infinity;
  private everConnected = false;
  private everWritable = false;
  private closed = false;

  constructor(
    private readonly config: ConnectionConfig,
    private readonly queryTimeout: number,
    private readonly logger: KanthorQLogger,
    private readonly hooks: Hooks,
  ) {
    this.pool = new pg.Pool(config.settings);
    // The pool drops a broken idle client by itself, and a busy one fails its statement.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
    const shared = (config.settings.max ?? 0) - 1;
    this.lanes = {
      caller: new Semaphore(Math.max(1, Math.floor(shared / 2))),
      background: new Semaphore(Math.max(1, Math.ceil(shared / 2))),
    };
  }

  /** The rows of one statement. */
  async query<Row>(statement: Sql, options?: RunOptions): Promise<Row[]> {
    const [result] = await this.transaction<[Row]>([statement], options);
    return result.rows;
  }

  /** A query that changes nothing, and is planned for its values. */
  read<Row>(statement: Sql, options?: RunOptions): Promise<Row[]> {
    return this.query<Row>(statement, { planning: 'fresh', repeatable: true, ...options });
  }

  /** Runs statements in one READ COMMITTED transaction. The result of `after` follows theirs. */
  async transaction<Rows extends unknown[] = Record<string, unknown>[]>(
    statements: readonly Sql[],
    options: RunOptions = {},
  ): Promise<{ [Index in keyof Rows]: Result<Rows[Index]> }> {
    const { lane = 'caller', repeatable } = options;
    const attempt = (): Promise<Result[]> => this.attempt(statements, options);
    const run = (): Promise<Result[]> => (lane === 'urgent' ? attempt() : this.lanes[lane].run(attempt));
    let results: unknown;
    try {
      results = await run();
    } catch (error) {
      if (!repeatable || !hasCode(error, 'CONNECTION_LOST')) throw error;
      results = await run();
    }
    return results as { [Index in keyof Rows]: Result<Rows[Index]> };
  }

  /** How long the database has answered without a break. */
  get steadyFor(): number {
    return performance.now() - this.lastFailure;
  }

  async close(): Promise<void> {
    this.closed = true;
    await settlesWithin(this.pool.end(), SILENCE_MARGIN);
    this.config.destroySockets();
  }

  private async attempt(statements: readonly Sql[], options: RunOptions): Promise<Result[]> {
    const { planning = 'cached', timeout = this.queryTimeout, after, notify } = options;
    const startedAt = performance.now();
    const client = await this.checkOut(startedAt);
    const session = Session.of(client as unknown as Client);
    const watchdog = watchSilence(session.client, timeout + SILENCE_MARGIN);
    let broken = true;
    try {
      if (session.direct === undefined) await this.setUp(session);
      // A standby may have been promoted since this connection was made.
      else if (!this.connected) await session.probe();

      // Behind a pooler, and for unusual settings, each transaction brings its own.
      const local = !session.direct || planning === 'fresh' || timeout > this.queryTimeout;
      const explicit = local || after !== undefined || notify !== undefined;
      const settings = local ? [applySettings(sessionSettings(planning, timeout), 'transaction')] : [];
      const opening = explicit ? [BEGIN, ...settings] : [];
      const main = explicit ? [...opening, ...statements, COMMIT] : statements;
      const tail = !after ? [] : local ? [...opening, after, COMMIT] : [after];
      const needed = [...main, ...tail];

      const { results, error } = await session.run(
        notify ? [...needed, notify] : needed,
        planning === 'cached',
      );
      broken = error !== undefined && breaksConnection(error);
      if (error && !broken && explicit) broken = (await session.run([ROLLBACK], false)).error !== undefined;
      if (error && !(notify && results.length >= needed.length)) throw error;

      const own = results.slice(opening.length, opening.length + statements.length);
      return after ? [...own, results[needed.lastIndexOf(after)] as Result] : own;
    } catch (cause) {
      const error = this.closed ? closedError() : statementFailed(cause);
      if (error.code === 'CONNECTION_LOST') this.noteFailure(error, startedAt);
      throw error;
    } finally {
      clearTimeout(watchdog);
      if (!broken) this.noteAnswer(client, session.writable, startedAt);
      client.release(broken);
    }
  }

  private async setUp(session: Session): Promise<void> {
    await session.probe();
    if (!session.direct) return;
    const settings = applySettings(
      { ...sessionSettings('cached', this.queryTimeout), ...KEEPALIVE },
      'session',
    );
    const { error } = await session.run([settings], false);
    if (error) throw error;
  }

  private async checkOut(startedAt: number): Promise<PoolClient> {
    for (;;) {
      if (this.closed) throw closedError();
      let client: PoolClient;
      try {
        // A socket keeps the async context in which it was opened.
        client = await detached(() => this.pool.connect());
      } catch (cause) {
        if (this.closed) throw closedError();
        const error = connectionFailed(this.config.address, cause);
        this.noteFailure(error, startedAt);
        throw error;
      }
      // What cut one connection has probably cut the idle ones too, perhaps silently.
      if ((this.lastAnswered.get(client) ?? Infinity) >= this.lastFailure) return client;
      client.release(true);
    }
  }

  private noteAnswer(client: PoolClient, writable: boolean, startedAt: number): void {
    this.lastAnswered.set(client, performance.now());
    this.everConnected = true;
    this.everWritable ||= writable;
    if (this.connected || startedAt < this.changedAt) return;
    // A standby that stands in for a lost primary answers reads, but the outage lasts until it is promoted.
    if (this.everWritable && !writable) return;
    this.connected = true;
    this.changedAt = performance.now();
    this.logger.log('Connected to PostgreSQL again.');
    this.hooks.emit('connection', { part: 'database', state: 'connected' });
  }

  private noteFailure(error: Error, startedAt: number): void {
    this.lastFailure = performance.now();
    if (!this.connected || !this.everConnected || startedAt < this.changedAt) return;
    this.connected = false;
    this.changedAt = this.lastFailure;
    this.logger.warn(
      `PostgreSQL is unreachable, and work resumes when it is back: ${messageOf(error.cause)}`,
    );
    this.hooks.emit('connection', { part: 'database', state: 'disconnected', error });
  }
}

const BEGIN = sql`BEGIN ISOLATION LEVEL READ COMMITTED`;
const COMMIT = sql`COMMIT`;
const ROLLBACK = sql`ROLLBACK`;

/** Cuts a connection that does not answer, which fails the statement that waits on it. */
function watchSilence(client: Client, timeout: number): NodeJS.Timeout {
  const { stream } = client.connection as unknown as { stream: Socket };
  const cut = (): void => {
    const heard = stream.bytesRead;
    // This process may have been the one that stood still, so first read what has arrived.
    setImmediate(() => {
      if (stream.bytesRead === heard) stream.destroy(new Error(`no answer within ${timeout} ms`));
      else timer.refresh();
    });
  };
  const timer = setTimeout(cut, Math.min(timeout, MAX_TIMER));
  return timer;
}
