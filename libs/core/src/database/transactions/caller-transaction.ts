import { deferred, type Deferred, Semaphore } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import type { Result } from '../connections/pipeline.js';
import type { Sql } from '../sql.js';

/** `unknown`: the connection broke. `committed` is a hint: a savepoint may have undone our part. */
export type TransactionEnd = 'committed' | 'rolled back' | 'unknown';

/** The way into one transaction: its pg client, or its ORM's method for raw SQL. */
export interface Channel {
  /** Throws TooLateError, and sends nothing, unless `isOpen` holds at the last moment. */
  run(statements: readonly Sql[], prepare: boolean, isOpen: () => boolean): Promise<Result[]>;
  /** Learns whether the transaction has ended, if that is not told by itself. */
  refresh?(): Promise<void>;
  abort(): Promise<boolean>;
}

type Results<Rows extends unknown[]> = { [Index in keyof Rows]: Result<Rows[Index]> };

/** A transaction, for as long as one call has it to itself. */
export type Turn = Pick<CallerTransaction, 'run'>;

/** The transaction ended before any of a call's statements reached it. */
export class TooLateError extends KanthorQError {
  constructor(options?: ErrorOptions) {
    super(
      'NO_TRANSACTION',
      'The transaction ended before this call could write to it, so nothing was stored. Await the call inside the transaction.',
      options,
    );
  }
}

/** One transaction of the app's, from the moment that we first see it until it ends. */
export class CallerTransaction {
  /** Undefined until it is known to have ended. */
  end: TransactionEnd | undefined;
  private readonly ending: Deferred<TransactionEnd> = deferred();
  /** Calls made at once take turns here, because pg is giving up its own queue. */
  private readonly turn = new Semaphore(1);
  private readonly commitActions = new Map<string, () => void>();

  constructor(readonly channel: Channel) {}

  /** Without a pg client to listen to, this learns of the end a moment late. `isOpen` does not. */
  get open(): boolean {
    return this.end === undefined;
  }

  get ended(): Promise<TransactionEnd> {
    return this.ending.promise;
  }

  async isOpen(): Promise<boolean> {
    if (this.open) await this.channel.refresh?.();
    return this.open;
  }

  /**
   * Runs statements in the transaction. The driver's errors pass through as they are, so that the app's
   * handling of serialization failures sees them. Only statements whose plan cannot go wrong may be
   * prepared, because the engine's planner settings don't apply here.
   */
  run<Rows extends unknown[] = Record<string, unknown>[]>(
    statements: readonly Sql[],
    options?: { prepare?: boolean },
  ): Promise<Results<Rows>> {
    return this.inOneTurn((turn) => turn.run<Rows>(statements, options));
  }

  /** For a call that takes several round trips, which no later call may overtake. */
  inOneTurn<Value>(work: (turn: Turn) => Promise<Value>): Promise<Value> {
    return this.turn.run(() => work({ run: (statements, options) => this.runNow(statements, options) }));
  }

  /** Runs `action` once for each key, unless the transaction is known to have rolled back. */
  afterCommit(key: string, action: () => void): void {
    this.commitActions.set(key, action);
  }

  /**
   * Stops its running statement and sees to it that it cannot commit. Returns whether its handle is harmless
   * from now on: if not, a ROLLBACK would let the handle's next statement commit alone.
   */
  abort(): Promise<boolean> {
    return this.open ? this.channel.abort() : Promise.resolve(true);
  }

  finish(end: TransactionEnd): void {
    if (!this.open) return;
    this.end = end;
    this.ending.resolve(end);
    if (end !== 'rolled back') for (const action of this.commitActions.values()) action();
  }

  private async runNow<Rows extends unknown[]>(
    statements: readonly Sql[],
    { prepare = false }: { prepare?: boolean } = {},
  ): Promise<Results<Rows>> {
    if (!this.open) throw new TooLateError();
    return (await this.channel.run(statements, prepare, () => this.open)) as Results<Rows>;
  }
}
