import type { Socket } from 'node:net';
import type { Client } from 'pg';
import type { KanthorQLogger } from '../../support/logger.js';
import { MAX_TIMER } from '../../support/rules.js';
import { type Sql, sql } from '../sql.js';
import type { ConnectionConfig } from './connection-config.js';
import { type ConnectionChange, ConnectionPool } from './connection-pool.js';
import { breaksConnection, closedError, connectionLost, hasCode, statementFailed } from './failures.js';
import type { PipelineOutcome, Result } from './pipeline.js';
import type { Session } from './session.js';
import {
  applyLockTimeout,
  applySettings,
  CONNECTION_SETTINGS,
  type Planning,
  sessionSettings,
} from './settings.js';
import { type LockOptions, Share } from './share.js';
import { untraced } from './untraced.js';

export type { ConnectionChange };

export interface RunOptions extends LockOptions {
  /**
   * Whose share of the pool to use. Users' calls may come in floods, so they cannot take
   * every connection from background work, and neither can keep a heartbeat waiting.
   */
  share?: 'caller' | 'background' | 'urgent';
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

/** What a call has achieved so far. If only `after` meets a lock, the rest must not run again. */
interface Progress {
  committed?: Result[];
}

/** How much longer than the server's own timeout we wait before calling a connection silent. */
const SILENCE_MARGIN = 1000;

const BEGIN = sql`BEGIN ISOLATION LEVEL READ COMMITTED`;
const COMMIT = sql`COMMIT`;
const ROLLBACK = sql`ROLLBACK`;
const PING = sql`SELECT`;

/** Runs the engine's own transactions. Each is one pipeline, so none is ever left open. */
export class Database {
  /** Whether the latest connection had a proxy in its way, where each COPY costs a round trip. */
  proxied = false;
  private readonly pool: ConnectionPool;
  private readonly shares: Record<NonNullable<RunOptions['share']>, Share>;

  constructor(
    config: ConnectionConfig,
    private readonly queryTimeout: number,
    logger: KanthorQLogger,
    onChange: (change: ConnectionChange) => void,
  ) {
    this.pool = new ConnectionPool(config, logger, onChange);
    const shared = (config.settings.max ?? 0) - 1;
    this.shares = {
      caller: new Share(Math.max(1, Math.floor(shared / 2))),
      background: new Share(Math.max(1, Math.ceil(shared / 2))),
      urgent: new Share(Infinity),
    };
  }

  get connected(): boolean {
    return this.pool.connected;
  }

  /** How long the database has answered without a break. */
  get steadyFor(): number {
    return this.pool.steadyFor;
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
    let results: unknown;
    try {
      results = await this.run(statements, options);
    } catch (error) {
      if (!options.repeatable || !hasCode(error, 'CONNECTION_LOST')) throw error;
      results = await this.run(statements, options);
    }
    return results as { [Index in keyof Rows]: Result<Rows[Index]> };
  }

  close(): Promise<void> {
    const closed = this.pool.close();
    for (const share of Object.values(this.shares)) share.hurry();
    return closed;
  }

  private run(statements: readonly Sql[], options: RunOptions): Promise<Result[]> {
    const { share = 'caller', timeout = this.queryTimeout, lockWait = timeout / 4 } = options;
    const progress: Progress = {};
    const attempt = (lockTimeout: number | undefined): Promise<Result[]> =>
      this.pool.use(async (session) => {
        const watchdog = watchSilence(session.client, timeout + SILENCE_MARGIN);
        try {
          await this.prepare(session);
          return await this.attempt(session, statements, options, lockTimeout, progress);
        } catch (cause) {
          throw this.pool.closed
            ? closedError()
            : session.broken
              ? connectionLost(cause)
              : statementFailed(cause);
        } finally {
          clearTimeout(watchdog);
        }
      });
    return this.shares[share].run(attempt, lockWait, options);
  }

  private async attempt(
    session: Session,
    statements: readonly Sql[],
    { planning = 'cached', timeout = this.queryTimeout, after, notify }: RunOptions,
    lockTimeout: number | undefined,
    progress: Progress,
  ): Promise<Result[]> {
    // Behind a pooler, and for unusual settings, each transaction brings its own.
    const local = !session.direct || planning === 'fresh' || timeout > this.queryTimeout;
    const settings = local ? [applySettings(sessionSettings(planning, timeout), 'transaction')] : [];
    if (lockTimeout !== undefined) settings.push(applyLockTimeout(lockTimeout));
    // Left without a BEGIN, Pgpool-II may send one of its own, and never a COMMIT.
    const explicit = local || session.proxied || after !== undefined || notify !== undefined;
    const opening = explicit ? [BEGIN, ...settings] : settings;
    const main = progress.committed ? [] : [...opening, ...statements, ...(explicit ? [COMMIT] : [])];
    const tail = !after ? [] : settings.length > 0 ? [...opening, after, COMMIT] : [after];
    const needed = [...main, ...tail];

    const { results, error } = await send(session, notify ? [...needed, notify] : needed, planning);
    if (error) await recover(session, error, explicit);
    const own = progress.committed ?? results.slice(opening.length, opening.length + statements.length);
    if (error && !(notify && results.length >= needed.length)) {
      if (after && results.length >= main.length) progress.committed = own;
      throw error;
    }
    return after ? [...own, results[needed.lastIndexOf(after)] as Result] : own;
  }

  private async prepare(session: Session): Promise<void> {
    const fresh = session.direct === undefined;
    // A standby may have been promoted since this connection was made.
    if (!fresh && this.connected) return;
    try {
      await untraced(() => session.probe());
      this.proxied = session.proxied;
      if (!fresh || !session.direct) return;
      const settings = { ...sessionSettings('cached', this.queryTimeout), ...CONNECTION_SETTINGS };
      const { error } = await send(session, [applySettings(settings, 'session')], 'fresh');
      if (error) throw error;
    } catch (error) {
      session.broken = true;
      throw error;
    }
  }
}

function send(session: Session, statements: readonly Sql[], planning: Planning): Promise<PipelineOutcome> {
  return untraced(() => session.run(statements, planning === 'cached'));
}

/** An error is a refusal only if the connection outlives it. Its severity may be in any language, or a pooler's own. */
async function recover(session: Session, error: Error, inTransaction: boolean): Promise<void> {
  session.broken =
    breaksConnection(error) ||
    (await send(session, [inTransaction ? ROLLBACK : PING], 'fresh')).error !== undefined;
}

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
