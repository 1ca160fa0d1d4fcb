import type { Executor } from '../executor-transactions.js';
import type { NoTransaction } from '../no-transaction.js';

/** Where a handle leads. */
export type Lead =
  | NoTransaction
  | { executor: Executor; ifIdle?: () => NoTransaction }
  | {
      /** Another handle, which is most often the pg client behind this one. */
      inner: unknown;
      /** What it means if `inner` turns out to have no transaction. */
      ifIdle?: () => NoTransaction;
      /** The handle stands for one transaction, so it never joins a later one on the same connection. */
      once?: boolean;
    };

/** Knows one library's handles by their shape, so that the library need not be installed. */
export interface Adapter<Handle = never> {
  /** Its handles have all of these. The first adapter that matches is taken. */
  methods: readonly string[];
  follow(handle: Handle): Lead | Promise<Lead>;
}
