import type { TransactionHandle, TransactionOptions } from '../../core/src/database/transaction-handle.js';
import { ClaimLostError } from '../../core/src/errors.js';
import { defaultCodec } from '../../core/src/events/codec.js';
import type { KanthorQEvent, Metadata } from '../../core/src/events/event.js';
import type { DeclaredEvent } from '../../core/src/events/subject-map.js';
import { type EncodedEvent, encodeEvents } from '../../core/src/publishing/encode-event.js';
import { CONSUMER_DEFAULTS } from '../../core/src/subscribers/subscribe-options.js';
import { anObject, anything, check, checkOptions, wholeNumber } from '../../core/src/support/rules.js';
import { aDelay } from '../../core/src/tasks/backoff.js';
import { type Task, TaskState } from '../../core/src/tasks/task.js';
import type { Message, TransactionManager } from '../../nestjs/src/message.js';
import { encodingSettings, toReceived } from './encoding.js';

export interface MessageInput<Body = unknown> {
  /** Default `test`. */
  subject?: string;
  /** It reaches the handler as it would from PostgreSQL: bytes as a Buffer, anything else through JSON. */
  body: Body;
  id?: string;
  key?: string;
  metadata?: Metadata;
  /** Epoch milliseconds. Default: now. */
  createdAt?: number;
  /** Default: a running task at its first attempt. */
  task?: Partial<Task>;
  /** `message.tx`, for a `transactional` handler: an EntityManager, or a mock of one. */
  tx?: object;
}

export type MessageOutcome =
  | { type: 'ack'; tx?: TransactionHandle | null }
  | { type: 'nack'; error: unknown; tx?: TransactionHandle | null }
  | { type: 'snooze'; delay: number };

export interface TestMessage<T = unknown> extends Message<T> {
  /** The handler's first ack, nack or snooze, which is the one that counts. Undefined if it called none. */
  readonly outcome: MessageOutcome | undefined;
  /** The durations given to `extend`. */
  readonly extensions: readonly number[];
  /** Takes the task away, as a timeout does: `signal` aborts, and every method throws ClaimLostError. */
  abort(reason?: unknown): void;
}

/** A message for calling a handler directly, with no database. */
export function buildMessage<Body>(input: MessageInput<Body>): TestMessage<Body>;
/** For a handler whose message is typed by a filter of the SubjectMap: `buildMessage<'order.>'>(…)`. */
export function buildMessage<Filter extends string>(
  input: Omit<MessageInput, 'subject' | 'body'> & DeclaredEvent<Filter>,
): TestMessage<Filter>;
export function buildMessage(input: MessageInput): TestMessage {
  checkOptions('buildMessage', input, {
    subject: anything,
    body: anything,
    id: anything,
    key: anything,
    metadata: anything,
    createdAt: wholeNumber(0, Number.MAX_SAFE_INTEGER),
    task: anObject,
    tx: anObject,
  });
  const { subject = 'test', createdAt = Date.now(), task, tx, ...rest } = input;
  // The default codec is synchronous.
  const [encoded] = encodeEvents([{ ...rest, subject }], encodingSettings(), { numbered: false }) as [
    EncodedEvent,
  ];
  const body = defaultCodec.decode({ bytes: encoded.body, format: encoded.format });
  const event = { ...toReceived(encoded, body), createdAt };
  return new BuiltMessage(event, { ...firstAttempt(event), ...task }, tx as TransactionManager);
}

function firstAttempt({ id, subject, createdAt }: KanthorQEvent): Task {
  const now = Date.now();
  return {
    eventId: id,
    subject,
    state: TaskState.Running,
    attemptCount: 1,
    retryCount: 0,
    errors: [],
    scheduleAt: now + CONSUMER_DEFAULTS.visibilityTimeout,
    attemptedAt: now,
    finalizedAt: undefined,
    createdAt,
    updatedAt: now,
    keyTurn: undefined,
  };
}

/** Its methods survive destructuring, as a real message's do. */
class BuiltMessage implements TestMessage {
  outcome: MessageOutcome | undefined;
  readonly extensions: number[] = [];
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(
    readonly event: KanthorQEvent,
    readonly task: Task,
    readonly tx: TransactionManager,
  ) {}

  readonly ack: Message['ack'] = async (options) => {
    this.#settle({ type: 'ack', ...checked('ack', options) });
  };

  readonly nack: Message['nack'] = async (error, options) => {
    this.#settle({ type: 'nack', error, ...checked('nack', options) });
  };

  readonly snooze: Message['snooze'] = async (delay) => {
    check('The delay of snooze', delay, aDelay);
    this.#settle({ type: 'snooze', delay });
  };

  readonly extend: Message['extend'] = async (duration) => {
    check('The duration of extend', duration, aDelay);
    this.#demandClaim();
    this.extensions.push(duration);
  };

  abort(reason?: unknown): void {
    this.#controller.abort(reason);
  }

  #settle(outcome: MessageOutcome): void {
    this.#demandClaim();
    this.outcome ??= outcome;
  }

  #demandClaim(): void {
    if (!this.signal.aborted) return;
    throw new ClaimLostError('The test took the task away with message.abort().', {
      cause: this.signal.reason,
    });
  }
}

function checked(method: string, options: TransactionOptions | undefined): TransactionOptions | undefined {
  if (options) checkOptions(method, options, { tx: anything });
  return options;
}
