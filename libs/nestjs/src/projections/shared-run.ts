// The Nest side of a run of messages that share one transaction.
import type { SubscriptionMessage } from '../../../core/src/index.js';
import { DeliveredMessage, type OpenShared } from '../../../core/src/internal.js';
import type { HandlerTransactions } from '../transactions/handler-transactions.js';
import type { TransactionSource } from '../transactions/transaction-source.js';
import { InTransaction, type OpenTransaction } from '../transactions/transactional-messages.js';

/** To its transaction, a run is one message, whose ack covers them all. */
export class SharedRun extends InTransaction {
  static opener(transactions: HandlerTransactions, source: TransactionSource): OpenShared {
    return (whole, work) => {
      const run = new SharedRun(whole);
      return transactions.run(source, [run], async () => {
        await work(run);
        run.checkWhole();
      });
    };
  }

  static of(message: InTransaction): SharedRun | undefined {
    return DeliveredMessage.sharedBy(message.delivered as SubscriptionMessage<unknown>) as
      SharedRun | undefined;
  }

  calls = 0;
  #transaction: OpenTransaction | undefined;
  #rejoin: ((inner: () => unknown) => unknown) | undefined;
  /** The calls of a method that have not succeeded. An interceptor may have hidden that from the engine. */
  #unfinished = 0;

  override join(transaction: OpenTransaction): void {
    super.join(transaction);
    this.#transaction = transaction;
    this.#unfinished = 0;
  }

  /** Guards, pipes, interceptors and filters stay outside the transaction, as they do when a message has its own. */
  enhancers(transactions: HandlerTransactions, call: () => unknown): unknown {
    return transactions.stepOut((rejoin) => {
      this.#rejoin = rejoin;
      return call();
    });
  }

  async method(message: InTransaction, call: () => unknown): Promise<unknown> {
    this.checkWhole();
    message.join(this.#transaction as OpenTransaction);
    this.calls++;
    this.#unfinished++;
    const result = await this.#rejoin?.(call);
    this.#unfinished--;
    return result;
  }

  private checkWhole(): void {
    // PostgreSQL's code for a transaction that an earlier failure has spoilt. The engine then tries each message alone.
    if (this.#unfinished > 0)
      throw Object.assign(new Error('A handler has failed in this shared transaction.'), { code: '25P02' });
  }
}
