import type { TransactionOptions } from '../../database/transactions/transaction-handle.js';
import type { SerializedMessage } from '../messages/serializer.js';
import type { StoredMessage } from '../messages/stored-message.js';

/** One delivery of a message to a subscription. */
export interface SubscriptionMessage<M = SerializedMessage> {
  readonly partition: number;
  /** Its place in the partition, from 0. */
  readonly position: number;
  readonly storedMessage: StoredMessage<M>;
  /** Aborts if, while the message is handled, the partition is lost or reset, or `shutdownTimeout` runs out. */
  readonly signal: AbortSignal;
  /**
   * Stores the position now. With `tx`, that commits or rolls back together with the handler's own writes.
   * It throws ClaimLostError if the partition is no longer this worker's.
   */
  readonly ack: (options?: TransactionOptions) => Promise<void>;
}

/** What a message needs of the claim on its partition. */
export interface Holder {
  readonly partition: number;
  readonly signal: AbortSignal;
  /** Set if the message shares a transaction with others: whatever its opener has made of that. */
  readonly shared?: unknown;
  ack(position: number, options: TransactionOptions | undefined): Promise<void>;
}

/** `ack` and `signal` are made on demand: they survive destructuring, and cost nothing when unused. */
export class DeliveredMessage<M> implements SubscriptionMessage<M> {
  readonly #holder: Holder;
  #controller: AbortController | undefined;
  #abort: (() => void) | undefined;
  #finished = false;
  readonly partition: number;

  constructor(
    holder: Holder,
    readonly position: number,
    readonly storedMessage: StoredMessage<M>,
  ) {
    this.#holder = holder;
    this.partition = holder.partition;
  }

  static sharedBy(message: SubscriptionMessage<unknown>): unknown {
    return #holder in message ? message.#holder.shared : undefined;
  }

  /** Lets go of its signal, and so of whatever listens to that. */
  static finish(message: DeliveredMessage<unknown>): void {
    message.#finished = true;
    if (message.#abort) message.#holder.signal.removeEventListener('abort', message.#abort);
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const { signal } = this.#holder;
    const controller = (this.#controller = new AbortController());
    if (this.#finished) return controller.signal;
    this.#abort = () => controller.abort(signal.reason);
    if (signal.aborted) this.#abort();
    else signal.addEventListener('abort', this.#abort);
    return controller.signal;
  }

  get ack(): SubscriptionMessage['ack'] {
    return (options) => this.#holder.ack(this.position, options);
  }
}
