import {
  ClaimLostError,
  defaultCodec,
  type KanthorQEvent,
  type Metadata,
  type Task,
  TaskState,
  type TransactionHandle,
  type TransactionOptions,
} from '../../core/src/index.js';
import {
  aDelay,
  anObject,
  anything,
  check,
  checkOptions,
  CONSUMER_DEFAULTS,
  type DeclaredEvent,
  type EncodedEvent,
  encodeEvents,
  encodeProgress,
  wholeNumber,
} from '../../core/src/internal.js';
import type { Message, TransactionManager } from '../../nestjs/src/message.js';
import { checkTransaction } from './check-transaction.js';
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
  /** The values given to `progress`, as JSON leaves them. The last is also `task.progress`. */
  readonly progressReports: readonly unknown[];
  /**
   * Calls the handler and settles the message as the engine would: returning acks it, and throwing nacks it.
   * Resolves to the result as `keepResult` would give it back, or rejects with the handler's error.
   */
  deliverTo(handler: (message: TestMessage<T>) => unknown): Promise<unknown>;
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
  readonly progressReports: unknown[] = [];
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(
    readonly event: KanthorQEvent,
    readonly task: Task,
    readonly tx: TransactionManager,
  ) {}

  readonly ack: Message['ack'] = async (options) => {
    await this.#settleIn(options, { type: 'ack' });
  };

  readonly nack: Message['nack'] = async (error, options) => {
    await this.#settleIn(options, { type: 'nack', error });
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

  readonly progress: Message['progress'] = async (value) => {
    const json = encodeProgress(value);
    this.#demandClaim();
    this.task.progress = JSON.parse(json);
    this.progressReports.push(this.task.progress);
  };

  async deliverTo(handler: (message: TestMessage) => unknown): Promise<unknown> {
    let value: unknown;
    try {
      value = await lastValueOf(await handler(this));
    } catch (error) {
      if (!this.signal.aborted) this.#settle({ type: 'nack', error });
      throw error;
    }
    this.#settle({ type: 'ack' });
    if (value === undefined || this.outcome?.type !== 'ack') return undefined;
    return (this.task.result = defaultCodec.decode(defaultCodec.encode(value)));
  }

  abort(reason?: unknown): void {
    this.#controller.abort(reason);
  }

  async #settleIn(options: TransactionOptions | undefined, outcome: MessageOutcome): Promise<void> {
    // With a mock, the outcome shows at once, also to a test whose handler did not wait for it.
    const checking = checkTransaction(options);
    if (checking) await checking;
    if (options) checkOptions(outcome.type, options, { tx: anything });
    this.#settle({ ...outcome, ...options });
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

/** Follows an Observable to its end. RxJS is loaded only then, because it is optional. */
async function lastValueOf(result: unknown): Promise<unknown> {
  if (typeof (Object(result) as { subscribe?: unknown }).subscribe !== 'function') return result;
  return (await import('../../nestjs/src/handlers/result.js')).outcomeOf(result);
}
