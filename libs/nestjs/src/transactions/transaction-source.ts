import type { TransactionHandle } from '../../../core/src/index.js';

/** Opens the transactions of `transactional` handlers: a TypeORM DataSource, or the app's `runInTransaction`. */
export interface TransactionSource {
  /** Commits if `work` resolves, and rolls back if it rejects. It may call `work` again in a new transaction. */
  run(work: (handle: TransactionHandle) => Promise<void>): PromiseLike<unknown>;
  /** Whether anybody is waiting for a connection now, if the source can tell. */
  readonly exhausted?: boolean;
}
