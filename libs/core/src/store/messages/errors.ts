import { brand, KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';

/** The entity stream is not at the version that the write expected. Nothing was written. */
export class OptimisticConcurrencyError extends KanthorQError {
  static {
    brand(this, 'OptimisticConcurrencyError');
  }

  constructor(
    readonly stream: string,
    readonly expectedVersion: number,
    readonly actualVersion: number,
  ) {
    super(
      'OPTIMISTIC_CONCURRENCY',
      `The entity stream ${quote(stream)} is at version ${actualVersion}, but version ${expectedVersion} was expected, ` +
        'so nothing was stored. Read it again, and decide anew.',
    );
  }
}

/** `synchronize` was given another history than the one that is stored. Nothing was written. */
export class MessageIdMismatchError extends KanthorQError {
  static {
    brand(this, 'MessageIdMismatchError');
  }

  constructor(
    readonly stream: string,
    readonly version: number,
    readonly storedId: string,
    readonly givenId: string,
  ) {
    super(
      'MESSAGE_ID_MISMATCH',
      `Version ${version} of the entity stream ${quote(stream)} is the message ${quote(storedId)}, not ${quote(givenId)}, ` +
        'so nothing was stored. Give synchronize the stored history, followed by the new messages.',
    );
  }
}

/** The store already holds a message with this id, or one write has it twice. Nothing was written. */
export class DuplicateMessageIdError extends KanthorQError {
  static {
    brand(this, 'DuplicateMessageIdError');
  }

  constructor(readonly messageId: string) {
    super(
      'DUPLICATE_MESSAGE_ID',
      `The message id ${quote(messageId)} is already taken, so nothing was stored. ` +
        'Give each message an id of its own, or use synchronize for a write that may be repeated.',
    );
  }
}

export class MessageNotFoundError extends KanthorQError {
  static {
    brand(this, 'MessageNotFoundError');
  }

  constructor(
    store: string,
    readonly messageId: string,
  ) {
    super(
      'MESSAGE_NOT_FOUND',
      `The store ${quote(store)} has no message ${quote(messageId)}. Check the id, and that its transaction has committed.`,
    );
  }
}

/** The connection failed during a write, and could not be restored to find out what became of it. */
export class WriteOutcomeUnknownError extends KanthorQError {
  static {
    brand(this, 'WriteOutcomeUnknownError');
  }

  constructor(
    readonly stream: string,
    readonly messageIds: string[],
    options?: ErrorOptions,
  ) {
    super(
      'WRITE_OUTCOME_UNKNOWN',
      `The connection to PostgreSQL failed during a write to ${quote(stream)}, so either all of its messages are stored ` +
        'or none is. Look for error.messageIds with getMessagesByIds, or write again with the same ids or expectedVersion.',
      options,
    );
  }
}

export function invalidMessage(problem: string, index?: number, options?: ErrorOptions): KanthorQError {
  const message = index === undefined ? 'The message' : `The message at index ${index}`;
  return new KanthorQError(
    'INVALID_MESSAGE',
    `${message} is invalid, so nothing was stored: ${problem}`,
    options,
  );
}
