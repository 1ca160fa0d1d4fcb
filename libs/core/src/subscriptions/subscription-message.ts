import type { TransactionOptions } from '../database/transaction-handle.js';
import type { SerializedMessage } from '../store/serializer.js';
import type { StoredMessage } from '../store/stored-message.js';
import type { PartitionClaim } from './partition-claim.js';

/** One delivery of a message to a subscription. */
export interface SubscriptionMessage<M = SerializedMessage> {
  readonly partition: number;
  /** Its place in the partition, from 0. */
  readonly position: number;
  readonly storedMessage: StoredMessage<M>;
  /** Aborts when the partition is lost, at a reset, and at `shutdownTimeout`. */
  readonly signal: AbortSignal;
  /**
   * Stores the position now. With `tx`, that commits or rolls back together with the handler's own writes.
   * It throws ClaimLostError if the partition is no longer this worker's.
   */
  readonly ack: (options?: TransactionOptions) => Promise<void>;
}

/** `ack` is made on demand: it survives destructuring, and costs nothing when unused. */
export class DeliveredMessage<M> implements SubscriptionMessage<M> {
  readonly #claim: PartitionClaim;
  readonly partition: number;

  constructor(
    claim: PartitionClaim,
    readonly position: number,
    readonly storedMessage: StoredMessage<M>,
  ) {
    this.#claim = claim;
    this.partition = claim.partition;
  }

  get signal(): AbortSignal {
    return this.#claim.signal;
  }

  get ack(): SubscriptionMessage['ack'] {
    return (options) => this.#claim.ack(this.position, options);
  }
}
