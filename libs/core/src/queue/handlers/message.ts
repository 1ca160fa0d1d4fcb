import type { TransactionOptions } from '../../database/transactions/transaction-handle.js';
import type { KanthorQEvent } from '../../events/event.js';
import type { DeclaredEvent, IsDeclaredFilter } from '../../events/subject-map.js';
import type { Task } from '../tasks/task.js';
import type { Delivery } from './delivery.js';

/**
 * One delivery of an event. Returning from the handler acks it and throwing nacks it, unless it has been
 * settled already. Each method throws ClaimLostError if the task is no longer this worker's.
 */
export interface Message<T = unknown> {
  /** `T` is the type of the body or, if the app has declared a SubjectMap, a filter such as `'order.>'`. */
  readonly event: IsDeclaredFilter<T> extends true
    ? Omit<KanthorQEvent, 'subject' | 'body'> & DeclaredEvent<T & string>
    : KanthorQEvent<T>;
  readonly task: Task;
  /** Aborts at the timeout, on cancellation, when the claim is lost, and at `shutdownTimeout`. */
  readonly signal: AbortSignal;
  /** Completes the task. With `tx`, that commits or rolls back together with the handler's own writes. */
  readonly ack: (options?: TransactionOptions) => Promise<void>;
  /** Fails the task: it is retried, or discarded if its retries are spent or `error` is a DiscardError. */
  readonly nack: (error: unknown, options?: TransactionOptions) => Promise<void>;
  /** Delivers it again after `delay`, without spending a retry. */
  readonly snooze: (delay: number) => Promise<void>;
  /** Gives the handler at least `duration` from now. */
  readonly extend: (duration: number) => Promise<void>;
  /** Shows a small JSON value as `task.progress`. Call it as often as you like: only the latest is kept. */
  readonly progress: (value: unknown) => Promise<void>;
}

// Written as methods, so that they also take a handler of the Nest entry point's Message, which adds `tx`.
export type Handler<T = unknown> = { handle(message: Message<T>): unknown }['handle'];
export type BatchHandler<T = unknown> = { handle(messages: Message<T>[]): unknown }['handle'];

// A fixed key, because the ESM and CommonJS builds may share a process.
const DELIVERY = Symbol.for('nestjs-kanthorq.delivery');

function deliveryOf(message: object): Delivery | undefined {
  return (message as Record<symbol, Delivery | undefined>)[DELIVERY];
}

/** Waits for something that a handler needs before it can begin. That spends none of its messages' time. */
export async function offTheClock<Value>(
  messages: readonly object[],
  waiting: Promise<Value>,
): Promise<Value> {
  await Promise.all(messages.flatMap((message) => deliveryOf(message)?.offTheClock(waiting) ?? []));
  return waiting;
}

/** Under `keepResult`, stores what a handler has returned in the transaction that is about to ack its message. */
export async function keepResultIn(
  tx: TransactionOptions['tx'],
  message: object,
  value: unknown,
): Promise<void> {
  await deliveryOf(message)?.keepResultIn(tx, value);
}

/** Its methods are made on demand: they survive destructuring, and cost nothing when unused. */
export class DeliveredMessage implements Message {
  readonly #delivery: Delivery;
  readonly event: KanthorQEvent;
  readonly task: Task;

  constructor(delivery: Delivery, event: KanthorQEvent) {
    this.#delivery = delivery;
    this.event = event;
    this.task = delivery.task;
  }

  get [DELIVERY](): Delivery {
    return this.#delivery;
  }

  get signal(): AbortSignal {
    return this.#delivery.signal;
  }

  get ack(): Message['ack'] {
    return (options) => this.#delivery.ack(options);
  }

  get nack(): Message['nack'] {
    return (error, options) => this.#delivery.nack(error, options);
  }

  get snooze(): Message['snooze'] {
    return (delay) => this.#delivery.snooze(delay);
  }

  get extend(): Message['extend'] {
    return (duration) => this.#delivery.extend(duration);
  }

  get progress(): Message['progress'] {
    return (value) => this.#delivery.progress(value);
  }
}
