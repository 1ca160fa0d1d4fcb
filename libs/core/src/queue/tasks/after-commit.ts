import { randomUUID } from 'node:crypto';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import type { Engine } from '../../runtime/engine.js';
import { detached } from '../../support/detached.js';
import { logFailure } from '../../support/loop.js';

/** Brings tasks' rows in line with what the app's transaction has committed. If it fails, their next claim does. */
export function afterCommit(engine: Engine, tx: CallerTransaction, update: () => Promise<unknown>): void {
  tx.afterCommit(randomUUID(), () => {
    engine
      .finishBeforeClose(detached(update))
      .catch((error: unknown) => logFailure(engine.logger, 'Updating cancelled tasks', error));
  });
}
