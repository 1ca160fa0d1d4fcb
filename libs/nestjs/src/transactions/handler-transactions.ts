import { AsyncLocalStorage } from 'node:async_hooks';
import type { KanthorQLogger, TransactionHandle } from '../../../core/src/index.js';
import { type AmbientTransaction, deferred, offTheClock } from '../../../core/src/internal.js';
import { HandlerTransaction } from './handler-transaction.js';
import { PoolWatch } from './pool-watch.js';
import type { TransactionSource } from './transaction-source.js';
import type { InTransaction } from './transactional-messages.js';

/** How pg, Prisma, Knex and Sequelize say that their pool had no connection to give in time. */
const POOL_TIMEOUT =
  /timeout exceeded when trying to connect|Unable to start a transaction in the given time|Timeout acquiring a connection|ConnectionAcquireTimeoutError/;

/** Runs `transactional` handlers, and knows which one's transaction a call is made in. */
export class HandlerTransactions {
  private readonly storage = new AsyncLocalStorage<HandlerTransaction | undefined>();
  private readonly pool: PoolWatch;

  /** `engineAmbient` is the engine's `transaction` setting, with which a handle is resolved. `appAmbient` is the app's. */
  constructor(
    logger: KanthorQLogger,
    private readonly engineAmbient: () => AmbientTransaction | undefined,
    private readonly appAmbient: AmbientTransaction | undefined,
  ) {
    this.pool = new PoolWatch(logger);
  }

  /** The running handler's transaction, or else the app's own ambient one. */
  current(): TransactionHandle | null | undefined {
    const transaction = this.storage.getStore();
    return transaction ? transaction.current(this.appAmbient) : this.appAmbient?.();
  }

  /** Runs `work` as if no handler's transaction were open. `rejoin` goes back into it. */
  stepOut<Result>(work: (rejoin: (inner: () => unknown) => unknown) => Result): Result {
    const own = this.storage.getStore();
    return this.storage.run(undefined, () => work((inner) => this.storage.run(own, inner)));
  }

  /** Commits the handler's writes together with the acks of its messages. */
  async run(source: TransactionSource, messages: InTransaction[], handler: () => unknown): Promise<unknown> {
    const call = this.pool.enter(source);
    const connected = deferred();
    const onTheClock = offTheClock(
      messages.map((message) => message.delivered),
      connected.promise,
    );
    let transaction: HandlerTransaction | undefined;
    const work = async (handle: TransactionHandle): Promise<void> => {
      call.connected();
      connected.resolve();
      await onTheClock;
      transaction?.close();
      const isAmbient = this.isAmbient(handle);
      const own = (transaction = new HandlerTransaction(handle, messages, this.engineAmbient(), isAmbient));
      await own.run(() => this.storage.run(own, () => callAndFlush(handler, handle)));
    };
    try {
      for (;;) {
        try {
          await source.run(work);
          return HandlerTransaction.resultOf(transaction);
        } catch (error) {
          if (transaction?.plannedRollback) return transaction.result;
          if (transaction || !POOL_TIMEOUT.test(String(error))) throw error;
          // The handler has not run, so it has not failed.
          for (const { signal } of messages) signal.throwIfAborted();
        }
      }
    } finally {
      transaction?.close();
      connected.resolve();
      call.leave();
    }
  }

  private isAmbient(handle: TransactionHandle): boolean {
    try {
      return this.appAmbient?.() === handle;
    } catch {
      // Some sources throw outside a context of their own.
      return false;
    }
  }
}

/** MikroORM would flush only after the acks, when what its hooks send could no longer join the transaction. */
async function callAndFlush(handler: () => unknown, handle: TransactionHandle): Promise<unknown> {
  const result = await handler();
  if (typeof handle.getTransactionContext === 'function') await (handle as { flush(): unknown }).flush();
  return result;
}
