import { brand, KanthorQError } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { EventInput } from './event.js';
import type { OutgoingEvent } from './subject-map.js';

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

/** A send with `onDuplicate: 'error'` met an id that is taken. It stored nothing, and its transaction can go on. */
export class DuplicateEventError extends KanthorQError {
  static {
    brand(this, 'DuplicateEventError');
  }

  /** The ids that the stream already holds, or that the batch repeats, each once. */
  readonly ids: string[];

  constructor(ids: readonly string[]) {
    const distinct = [...new Set(ids)];
    const more = distinct.length > 3 ? ` and ${distinct.length - 3} more` : '';
    const named = `${distinct.slice(0, 3).map(quote).join(', ')}${more}`;
    super(
      'DUPLICATE_EVENT',
      `Nothing was stored, because ${distinct.length === 1 ? `the id ${named} has` : `the ids ${named} have`} been sent before. ` +
        'Give each event an id of its own, or leave out "onDuplicate" to skip repeats.',
    );
    this.ids = distinct;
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
