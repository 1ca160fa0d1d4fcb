import type { Client } from 'pg';
import { KanthorQError } from '../errors.js';
import { deferred, type Deferred, Semaphore } from '../support/async.js';
import type { Result } from './pipeline.js';
import { Session } from './session.js';
import type { Sql } from './sql.js';

/** `unknown`: the connection broke. `committed` is a hint: a savepoint may have undone our part. */
export type TransactionEnd = 'committed' | 'rolled back' | 'unknown';

/** One transaction of the app's, from the moment that we first see it until it ends. */
export class CallerTransaction {
  open = true;
  private readonly end: Deferred<TransactionEnd> = deferred();
  /** Calls made at once take turns here, because pg is giving up its own queue. */
  private readonly turn = new Semaphore(1);
  private readonly commitActions = new Map<string, () => void>();

  constructor(private readonly session: Session) {}

  get ended(): Promise<TransactionEnd> {
    return this.end.promise;
  }

  /**
   * Runs statements in the transaction. PostgreSQL's errors pass through as they are, so that the app's
   * handling of serialization failures sees them. Only statements whose plan cannot go wrong may be
   * prepared, because the engine's planner settings don't apply here.
   */
  async run<Rows extends unknown[] = Record<string, unknown>[]>(
    statements: readonly Sql[],
    { prepare = false }: { prepare?: boolean } = {},
  ): Promise<{ [Index in keyof Rows]: Result<Rows[Index]> }> {
    const { results, error } = await this.turn.run(async () => {
      if (!this.open) throw endedError();
      if (this.session.direct === undefined) await this.session.probe();
      // Checked again at the last moment: a COMMIT may be queued ahead of us, if we were not awaited.
      return this.session.run(statements, prepare, () => (this.open ? undefined : endedError()));
    });
    if (error) throw error;
    return results as { [Index in keyof Rows]: Result<Rows[Index]> };
  }

  /** Runs `action` once for each key, unless the transaction is known to have rolled back. */
  afterCommit(key: string, action: () => void): void {
    this.commitActions.set(key, action);
  }

  finish(end: TransactionEnd): void {
    this.open = false;
    this.end.resolve(end);
    if (end !== 'rolled back') for (const action of this.commitActions.values()) action();
  }
}

function endedError(): KanthorQError {
  return new KanthorQError(
    'NO_TRANSACTION',
    'The transaction ended before this call could write to it, so nothing was stored. Await the call inside the transaction.',
  );
}

/** Follows a client's transactions by the status that PostgreSQL sends after each statement. */
export class TransactionTracker {
  private static readonly trackers = new WeakMap<Client, TransactionTracker>();

  static of(client: Client): TransactionTracker {
    let tracker = TransactionTracker.trackers.get(client);
    if (!tracker) TransactionTracker.trackers.set(client, (tracker = new TransactionTracker(client)));
    return tracker;
  }

  private readonly session: Session;
  private status: string | undefined;
  private lastCommand = '';
  private transaction: CallerTransaction | undefined;

  private constructor(client: Client) {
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
        this.status = status;
        if (status === 'I') this.finish(this.lastCommand === 'COMMIT' ? 'committed' : 'rolled back');
      });
  }

  /** The open transaction, if any. It is a promise only on first meeting a client of an older pg. */
  current(): CallerTransaction | undefined | Promise<CallerTransaction | undefined> {
    if (this.status === undefined) return this.session.probe().then(() => this.current());
    if (this.status === 'I') return undefined;
    return (this.transaction ??= new CallerTransaction(this.session));
  }

  private finish(end: TransactionEnd): void {
    const { transaction } = this;
    this.status = 'I';
    this.transaction = undefined;
    transaction?.finish(end);
  }
}
