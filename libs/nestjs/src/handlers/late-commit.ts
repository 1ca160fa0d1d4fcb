import { KanthorQError } from '../../../core/src/index.js';
import { deferred, type Deferred } from '../../../core/src/internal.js';

interface Pending {
  /** What the interceptors made of the method's result. */
  verdict: Deferred<unknown>;
  ended: Promise<unknown>;
  returned: boolean;
}

/**
 * A kept result commits with its handler's transaction, and is what the interceptors make of it.
 * So that transaction, which opens inside them, stays open until they are done.
 */
export class LateCommit {
  private pending: Pending | undefined;

  /** Resolves to the method's result as soon as there is one. */
  async open(inTransaction: (work: () => unknown) => unknown, method: () => unknown): Promise<unknown> {
    // An interceptor may call the method again.
    await this.rollBack(calledAgain());
    const result = deferred<unknown>();
    const pending: Pending = { verdict: deferred(), ended: Promise.resolve(), returned: false };
    this.pending = pending;
    pending.verdict.promise.catch(() => {});
    pending.ended = Promise.resolve(
      inTransaction(async () => {
        // An ORM may run its callback again, but the interceptors have seen the first result.
        if (pending.returned) throw calledAgain();
        result.resolve(await method());
        pending.returned = true;
        return pending.verdict.promise;
      }),
    );
    return Promise.race([result.promise, pending.ended]);
  }

  async commit(result: unknown): Promise<void> {
    this.pending?.verdict.resolve(result);
    if (this.pending?.returned) await this.pending.ended;
  }

  async rollBack(error: unknown): Promise<void> {
    this.pending?.verdict.reject(error);
    if (this.pending?.returned) await this.pending.ended.catch(() => {});
  }
}

function calledAgain(): KanthorQError {
  return new KanthorQError(
    'NO_TRANSACTION',
    "The handler's transaction has rolled back, because its method was to run again after it had returned.",
  );
}
