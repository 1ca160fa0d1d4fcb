// Transactions on a pg client, which tells us how they end.
import type { Client } from 'pg';
import { settlesWithin } from '../../support/async.js';
import type { Result } from '../connections/pipeline.js';
import { Session } from '../connections/session.js';
import type { Sql } from '../sql.js';
import { CallerTransaction, type Channel, TooLateError, type TransactionEnd } from './caller-transaction.js';
import { requestCancel } from './cancel-request.js';
import { DISCONNECTED, IDLE, type NoTransaction } from './no-transaction.js';

const CLOSE_WAIT = 1000;

/** Whether we can speak the protocol on it. pg-native has no socket of its own, and pipeline mode refuses us. */
export function isPlainClient(client: unknown): client is Client {
  const { connection, pipeline } = Object(client) as Partial<Client> & { pipeline?: boolean };
  return typeof connection?.parse === 'function' && !pipeline;
}

/** Whether the connection broke, or was closed, in the middle of a transaction. */
export function diedInTransaction(client: unknown): boolean {
  return isPlainClient(client) && TransactionTracker.of(client).died;
}

/** Follows a client's transactions by the status that PostgreSQL sends after each statement. */
export class TransactionTracker implements Channel {
  private static readonly trackers = new WeakMap<Client, TransactionTracker>();

  static of(client: Client): TransactionTracker {
    let tracker = TransactionTracker.trackers.get(client);
    if (!tracker) TransactionTracker.trackers.set(client, (tracker = new TransactionTracker(client)));
    return tracker;
  }

  /** How the latest transaction that we saw ended. */
  lastEnd: TransactionEnd | undefined;
  private readonly session: Session;
  private status: string | undefined;
  private lastCommand = '';
  private transaction: CallerTransaction | undefined;

  private constructor(private readonly client: Client) {
    this.session = Session.of(client);
    // Older versions of pg don't keep the status.
    this.status =
      (client as { getTransactionStatus?: () => string | null }).getTransactionStatus?.() ?? undefined;
    client.connection
      .on('commandComplete', ({ text }: { text: string }) => (this.lastCommand = text))
      .on('errorMessage', () => (this.lastCommand = ''))
      .on('end', () => this.finish('unknown'))
      // Ahead of pg's own listener, which goes on to send the next queued statement.
      .prependListener('readyForQuery', ({ status }: { status: string }) => {
        const ended = status === 'I' && this.status !== 'I';
        this.status = status;
        if (ended) this.finish(this.lastCommand === 'COMMIT' ? 'committed' : 'rolled back');
      });
  }

  get died(): boolean {
    return this.status !== 'I' && this.broken;
  }

  /** It is a promise only on first meeting a client of an older pg. */
  current(): CallerTransaction | NoTransaction | Promise<CallerTransaction | NoTransaction> {
    if (this.died) return DISCONNECTED;
    if (this.status === undefined) return this.session.probe().then(() => this.current());
    if (this.status === 'I') return IDLE;
    return (this.transaction ??= new CallerTransaction(this));
  }

  async run(statements: readonly Sql[], prepare: boolean, isOpen: () => boolean): Promise<Result[]> {
    if (this.broken) {
      this.finish('unknown');
      throw new TooLateError();
    }
    if (this.session.direct === undefined) await this.session.probe();
    // Checked at the last moment: a COMMIT may be queued ahead of us, if we were not awaited.
    const guard = (): Error | undefined => (isOpen() ? undefined : new TooLateError());
    const { results, error } = await this.session.run(statements, prepare, guard);
    if (error) throw error;
    return results;
  }

  /**
   * A ROLLBACK would wait behind the running statement, and let the next one commit alone, so the connection is
   * closed instead. A backend that waits for a lock would never notice that, so it is cancelled first.
   */
  async abort(): Promise<boolean> {
    const { client, transaction } = this;
    const { stream } = client.connection;
    if (!this.broken && (client as { readyForQuery?: boolean }).readyForQuery !== true) {
      // No further statement may leave while the cancel is on its way.
      stream.cork();
      await requestCancel(client);
      if (this.transaction !== transaction) {
        // It ended meanwhile, and the connection may be somebody else's.
        stream.uncork();
        return true;
      }
    }
    const closed = client.end().catch(() => {});
    stream.destroy();
    // Until the client tells of its end, Knex's pool would hand it to others.
    await settlesWithin(closed, CLOSE_WAIT);
    return true;
  }

  /** pg knows of a fatal error a moment before the socket closes. */
  private get broken(): boolean {
    const { client } = this;
    return client.connection.stream.destroyed || Reflect.get(client, '_queryable') === false;
  }

  private finish(end: TransactionEnd): void {
    const { transaction } = this;
    this.lastEnd = end;
    this.transaction = undefined;
    transaction?.finish(end);
  }
}
