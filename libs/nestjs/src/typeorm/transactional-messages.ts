import type { TransactionHandle, TransactionOptions } from '../../../core/src/database/transaction-handle.js';
import { KanthorQError } from '../../../core/src/errors.js';
import type { Message as CoreMessage } from '../../../core/src/subscribers/message.js';
import type { SubscriptionMessage } from '../../../core/src/subscriptions/subscription-message.js';
import type { Message, ProjectionMessage, TransactionManager } from '../message.js';

/** What a message needs to know of its handler's transaction. */
export interface OpenTransaction {
  readonly manager: TransactionManager;
  owns(handle: TransactionHandle | null): boolean;
}

type Ackable = Pick<CoreMessage, 'signal' | 'ack'>;

/** A message of a `transactional` handler. It notes what the handler settles outside the transaction. */
export abstract class InTransaction {
  /** `failed` if it was nacked or snoozed. */
  outside: 'acked' | 'failed' | undefined;
  readonly #message: Ackable;
  #transaction: OpenTransaction | undefined;

  constructor(message: Ackable) {
    this.#message = message;
  }

  join(transaction: OpenTransaction): void {
    this.#transaction = transaction;
  }

  get signal(): AbortSignal {
    return this.#message.signal;
  }

  get tx(): TransactionManager {
    if (this.#transaction) return this.#transaction.manager;
    throw new KanthorQError(
      'NO_TRANSACTION',
      'The transaction opens around the handler itself, so guards, pipes and interceptors cannot use message.tx.',
    );
  }

  get ack(): Ackable['ack'] {
    return (options) => {
      this.note('acked', options);
      return this.#message.ack(options);
    };
  }

  protected note(outcome: 'acked' | 'failed', options: TransactionOptions | undefined): void {
    const transaction = this.#transaction;
    const inside = transaction && (options?.tx === undefined || transaction.owns(options.tx));
    if (!inside) this.outside ??= outcome;
  }
}

export class TransactionalMessage extends InTransaction implements Message {
  readonly event: Message['event'];
  readonly task: Message['task'];
  readonly #message: CoreMessage;

  constructor(message: CoreMessage) {
    super(message);
    this.#message = message;
    this.event = message.event;
    this.task = message.task;
  }

  /** Unless it is given the transaction, it stands whatever becomes of that. */
  get nack(): Message['nack'] {
    return (error, given) => {
      const options = given?.tx === undefined ? { ...given, tx: null } : given;
      this.note('failed', options);
      return this.#message.nack(error, options);
    };
  }

  get snooze(): Message['snooze'] {
    return (delay) => {
      this.note('failed', { tx: null });
      return this.#message.snooze(delay);
    };
  }

  get extend(): Message['extend'] {
    return this.#message.extend;
  }
}

export class TransactionalProjectionMessage extends InTransaction implements ProjectionMessage<unknown> {
  readonly partition: number;
  readonly position: number;
  readonly storedMessage: ProjectionMessage<unknown>['storedMessage'];

  constructor(message: SubscriptionMessage<unknown>) {
    super(message);
    this.partition = message.partition;
    this.position = message.position;
    this.storedMessage = message.storedMessage;
  }
}
