import { KanthorQError, type TransactionHandle } from '../../../core/src/index.js';
import {
  type AmbientTransaction,
  type CallerTransaction,
  deferred,
  keepResultIn,
  resolveTransaction,
} from '../../../core/src/internal.js';
import type { InTransaction, OpenTransaction } from './transactional-messages.js';

/** It makes a source roll back although the handler has not failed. */
class PlannedRollback extends Error {}

/** One call of a `transactional` handler, inside the transaction that its source has opened. */
export class HandlerTransaction implements OpenTransaction {
  /** What the call comes to, now that its source has returned. A source may have swallowed an error. */
  static resultOf(transaction: HandlerTransaction | undefined): unknown {
    if (transaction?.state === 'committing' || transaction?.plannedRollback) return transaction.result;
    if (transaction?.failure) throw transaction.failure.error;
    throw new KanthorQError(
      'INVALID_OPTION',
      '"runInTransaction" returned before its work was done. It must call work(tx), and return the promise of the whole transaction.',
    );
  }

  result: unknown;
  private state: 'running' | 'committing' | 'undone' = 'running';
  private failure: { error: unknown } | undefined;
  tx: CallerTransaction | undefined;
  private closed = false;
  private aborting: Promise<void> | undefined;
  /** Rejects when the source may roll back without waiting for the handler. */
  private readonly abandoned = deferred();

  constructor(
    readonly handle: TransactionHandle,
    private readonly messages: InTransaction[],
    private readonly ambient: AmbientTransaction | undefined,
    /** The app's ambient library has opened it, and so knows of it when it opens another. */
    private readonly isAmbient: boolean,
  ) {
    this.abandoned.promise.catch(() => {});
  }

  /** The ambient transaction of a call that the handler makes, or that it left behind. */
  current(otherwise: AmbientTransaction | undefined): TransactionHandle | null | undefined {
    const { state, tx } = this;
    if (state === 'undone' || !tx) throw rolledBack();
    if (state === 'running' && !this.isAmbient) return tx;
    const next = otherwise?.();
    if (state === 'running') return !next || next === this.handle ? tx : this.innermost(next, tx);
    if (tx.end === 'committed') return next;
    const outcome = tx.ended.then((end) => (end === 'committed' ? next : tx));
    return outcome as TransactionHandle;
  }

  async owns(handle: TransactionHandle): Promise<boolean> {
    return (await this.resolve(handle)) === this.tx;
  }

  get running(): boolean {
    return this.state === 'running';
  }

  get plannedRollback(): boolean {
    return this.failure?.error instanceof PlannedRollback;
  }

  /** Resolves if the source is to commit. */
  async run(handler: () => Promise<unknown>): Promise<void> {
    try {
      const tx = (this.tx = await this.resolve(this.handle));
      for (const message of this.messages) {
        message.signal.throwIfAborted();
        message.join(this);
        message.signal.addEventListener('abort', this.onAbort);
      }
      this.result = await Promise.race([handler(), this.abandoned.promise]);
      if (this.closed) throw rolledBack();
      if (this.messages.every(({ outside }) => outside === 'failed')) throw new PlannedRollback();
      const inside = this.messages.filter(({ outside }) => !outside);
      if (this.result !== undefined)
        for (const { delivered } of inside) await keepResultIn(tx, delivered, this.result);
      // Made at once, they share a statement.
      await allOrFirstError(inside.map((message) => message.ack({ tx })));
      if (this.state === 'undone') throw rolledBack();
      this.state = 'committing';
    } catch (error) {
      this.state = 'undone';
      this.failure = { error };
      // The source must not give the connection to others while a cancel is on its way to it.
      await this.aborting;
      // postgres.js gives up as soon as its connection drops. Told of the end, it would still send its ROLLBACK,
      // which ends the process, or the transaction of whoever has that connection by now.
      if (this.closed && (await this.tx?.isOpen().catch(() => true)) === false) await new Promise(() => {});
      throw error;
    }
  }

  /** The source is done with it. */
  close(): void {
    this.closed = true;
    if (this.state === 'running') this.state = 'undone';
    for (const { signal } of this.messages) signal.removeEventListener('abort', this.onAbort);
    // Those who wait for its end need not wait for the next look.
    this.tx?.isOpen().catch(() => {});
  }

  /** An aborted handler may never return, and its locks would hold up the retry and the shutdown. */
  private readonly onAbort = (): void => {
    const lost = this.messages.find(({ signal, outside }) => signal.aborted && !outside);
    if (!lost || this.aborting) return;
    if (this.state === 'running') this.state = 'undone';
    this.aborting = this.tx?.abort().then((harmless) => {
      if (harmless) this.abandoned.reject(lost.signal.reason);
    });
  };

  /** A transaction that the library was told to begin anew takes the calls that are made in it. */
  private innermost(next: TransactionHandle, own: CallerTransaction): TransactionHandle {
    const inner = resolveTransaction({ tx: next }, this.ambient, { reading: true });
    return inner?.then((found) => found ?? own) as TransactionHandle;
  }

  private async resolve(handle: TransactionHandle): Promise<CallerTransaction> {
    // Left out or null, it would stand for the ambient transaction or for none.
    return (await resolveTransaction({ tx: handle ?? {} }, this.ambient)) as CallerTransaction;
  }
}

/** Leaves none running behind the ROLLBACK. The earliest error is the cause, and later ones follow from it. */
async function allOrFirstError(writes: Promise<void>[]): Promise<void> {
  try {
    await Promise.all(writes);
  } catch (error) {
    await Promise.allSettled(writes);
    throw error;
  }
}

function rolledBack(): KanthorQError {
  // Going on without it would publish the events of work that never happened.
  return new KanthorQError(
    'NO_TRANSACTION',
    "The handler's transaction has rolled back, so nothing was stored. Pass { tx: null } to commit regardless.",
  );
}
