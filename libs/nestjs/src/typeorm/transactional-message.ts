import type { TransactionHandle, TransactionOptions } from '../../../core/src/database/transaction-handle.js';
import { KanthorQError } from '../../../core/src/errors.js';
import type { Message as CoreMessage } from '../../../core/src/subscribers/message.js';
import type { Message, TransactionManager } from '../message.js';

/** What a message needs to know of its handler's transaction. */
export interface OpenTransaction {
  readonly manager: TransactionManager;
  owns(handle: TransactionHandle | null): boolean;
}

/** The message of a `transactional` handler. It notes what the handler settles outside the transaction. */
export class TransactionalMessage implements Message {
  readonly event: Message['event'];
  readonly task: Message['task'];
  /** `acked` if the task is complete, `failed` if it was nacked or snoozed. */
  outside: 'acked' | 'failed' | undefined;
  readonly #message: CoreMessage;
  #transaction: OpenTransaction | undefined;

  constructor(message: CoreMessage) {
    this.#message = message;
    this.event = message.event;
    this.task = message.task;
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

  get ack(): Message['ack'] {
    return (options) => {
      this.#note('acked', options);
      return this.#message.ack(options);
    };
  }

  /** Unless it is given the transaction, it stands whatever becomes of that. */
  get nack(): Message['nack'] {
    return (error, given) => {
      const options = given?.tx === undefined ? { ...given, tx: null } : given;
      this.#note('failed', options);
      return this.#message.nack(error, options);
    };
  }

  get snooze(): Message['snooze'] {
    return (delay) => {
      this.#note('failed', { tx: null });
      return this.#message.snooze(delay);
    };
  }

  get extend(): Message['extend'] {
    return this.#message.extend;
  }

  #note(outcome: 'acked' | 'failed', options: TransactionOptions | undefined): void {
    const transaction = this.#transaction;
    const inside = transaction && (options?.tx === undefined || transaction.owns(options.tx));
    if (!inside) this.outside ??= outcome;
  }
}
