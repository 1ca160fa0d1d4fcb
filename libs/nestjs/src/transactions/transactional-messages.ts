import {
  KanthorQError,
  type Message as CoreMessage,
  type SubscriptionMessage,
  type TransactionHandle,
  type TransactionOptions,
} from '../../../core/src/index.js';
import type { Message, ProjectionMessage, TransactionManager } from '../message.js';

/** What a message needs to know of its handler's transaction. */
export interface OpenTransaction {
  /** The ORM's handle, and the engine's. */
  readonly handle: TransactionHandle;
  readonly tx: TransactionHandle | undefined;
  readonly running: boolean;
  /** Whether another handle, such as a savepoint's, leads to the same transaction. */
  owns(handle: TransactionHandle): Promise<boolean>;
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

  /** The engine's own message. */
  get delivered(): Ackable {
    return this.#message;
  }

  get signal(): AbortSignal {
    return this.#message.signal;
  }

  get tx(): TransactionManager {
    if (this.#transaction) return this.#transaction.handle as TransactionManager;
    throw new KanthorQError(
      'NO_TRANSACTION',
      'The transaction opens around the handler itself, so guards, pipes and interceptors cannot use message.tx.',
    );
  }

  get ack(): Ackable['ack'] {
    return (given) => {
      // It may be called from a callback that has lost the handler's context, or inside another transaction.
      const own = given?.tx === undefined && this.#transaction?.running;
      const options = own ? { ...given, tx: this.#transaction?.tx } : given;
      return this.settle('acked', options, () => this.#message.ack(options));
    };
  }

  protected async settle(
    outcome: 'acked' | 'failed',
    options: TransactionOptions | undefined,
    write: () => Promise<void>,
  ): Promise<void> {
    const transaction = this.#transaction;
    const given = options?.tx;
    const inside =
      transaction &&
      given !== null &&
      ([undefined, transaction.handle, transaction.tx].includes(given) ||
        (await transaction.owns(given as TransactionHandle)));
    if (!inside) this.outside ??= outcome;
    return write();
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
      return this.settle('failed', options, () => this.#message.nack(error, options));
    };
  }

  get snooze(): Message['snooze'] {
    return (delay) => this.settle('failed', { tx: null }, () => this.#message.snooze(delay));
  }

  get extend(): Message['extend'] {
    return this.#message.extend;
  }

  get progress(): Message['progress'] {
    return this.#message.progress;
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
