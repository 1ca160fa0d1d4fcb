import type { EventInput } from './events/event.js';
import type { OutgoingEvent } from './events/subject-map.js';

const brands = new WeakMap<object, symbol>();

/** The ESM and CommonJS builds may share a process, so `instanceof` checks a mark that both know. */
export function brand(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`nestjs-kanthorq.${name}`);
  brands.set(type, mark);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type.prototype, 'name', { value: name, writable: true, configurable: true });
}

/** The base of every error that this package throws. `code` is stable; the message is for people. */
export class KanthorQError extends Error {
  static {
    brand(this, 'KanthorQError');
  }

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    const mark = brands.get(this);
    if (!mark) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && mark in value;
  }
}

/** Throw it from a handler to discard the task without retries. */
export class DiscardError extends KanthorQError {
  static {
    brand(this, 'DiscardError');
  }

  constructor(message = 'Discarded by its handler.', options?: ErrorOptions) {
    super('DISCARD', message, options);
  }
}

/** The work belongs to somebody else by now. Let it propagate, so that the transaction rolls back. */
export class ClaimLostError extends KanthorQError {
  static {
    brand(this, 'ClaimLostError');
  }

  constructor(message: string, options?: ErrorOptions) {
    super('CLAIM_LOST', message, options);
  }
}

/** An event was refused before anything was written. */
export class InvalidEventError extends KanthorQError {
  static {
    brand(this, 'InvalidEventError');
  }

  /** The event's place in its batch; undefined when it was sent alone. */
  readonly index: number | undefined;

  constructor(problem: string, index?: number, options?: ErrorOptions) {
    const event = index === undefined ? 'The event' : `The event at index ${index}`;
    super('INVALID_EVENT', `${event} is invalid, so nothing was stored: ${problem}`, options);
    this.index = index;
  }
}

/** The connection failed during `send`, so the events may or may not have been stored. */
export class SendOutcomeUnknownError extends KanthorQError {
  static {
    brand(this, 'SendOutcomeUnknownError');
  }

  /** The events with their ids filled in: sending them again cannot store them twice. */
  declare readonly events: OutgoingEvent[];

  constructor(events: EventInput[], options?: ErrorOptions) {
    super(
      'SEND_OUTCOME_UNKNOWN',
      'The connection to PostgreSQL failed during send, so the events may or may not be stored. ' +
        'Call send(error.events) to repeat it without duplicates.',
      options,
    );
    // Not enumerable, so that logging the error does not log bodies.
    Object.defineProperty(this, 'events', { value: events });
  }
}
