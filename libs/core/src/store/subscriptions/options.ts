import type { TransactionOptions } from '../../database/transactions/transaction-handle.js';
import { aBackoff, type Backoff } from '../../support/backoff.js';
import {
  aDate,
  aFunction,
  aName,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rule,
  wholeNumber,
  withMethods,
} from '../../support/rules.js';
import type { SerializedMessage } from '../messages/serializer.js';
import type { StoredMessage } from '../messages/stored-message.js';
import type { MessageHandlerRegister } from './handler-register.js';
import type { SubscriptionMessage } from './subscription-message.js';

/** A Date starts each partition at its first message that happened at or after it. */
export type StartPoint = 'beginning' | 'next' | Date;
export type AckStrategy = 'single' | 'batched';
export type ErrorAction = 'retry' | 'skip' | 'stop';

export interface ErrorContext<M = SerializedMessage> {
  partition: number;
  position: number;
  messageId: string;
  /** Undefined if the failure is that it cannot be read. */
  storedMessage: StoredMessage<M> | undefined;
  /** How often this message has failed, from 1. */
  attempt: number;
}

/** Wraps each call of a handler. It must await or return `next()`. */
export type SubscriptionMiddleware<M = SerializedMessage> = (
  message: SubscriptionMessage<M>,
  next: () => Promise<unknown>,
) => unknown;

export interface SubscriptionOptions<M = SerializedMessage> {
  /** Unique in its aggregated stream. Processes that share a name share its partitions. */
  name: string;
  /** Needed by `runOnce` and `start`. */
  handlers?: MessageHandlerRegister<M>;
  /** Where a new subscription begins. It has no effect on one that exists. Default `beginning`. */
  start?: StartPoint;
  /** Whether the position is stored after each message or after each batch. Default `single`. */
  ackStrategy?: AckStrategy;
  /** The most messages that are read at once, and handled between two writes of the position. Default 500. */
  batchSize?: number;
  /** How many partitions are handled at once in this process. Default 10. */
  concurrency?: number;
  /** What follows when a handler throws. Default `retry`. */
  onError?:
    ErrorAction | ((error: unknown, context: ErrorContext<M>) => ErrorAction | PromiseLike<ErrorAction>);
  /** The wait before a retry. Default: 250 ms, doubling up to a minute. */
  backoff?: Backoff;
  /** The first is the outermost. */
  middleware?: readonly SubscriptionMiddleware<M>[];
}

export interface ResetOptions extends TransactionOptions {
  /** Default `beginning`. */
  start?: StartPoint;
}

/** What an opener makes of the transaction that a run of messages shares. */
export interface SharedTransaction {
  /** How often a handler has been called in it. A guard or an interceptor may keep a message from its handler. */
  readonly calls: number;
}

/** Opens a transaction, calls `work` in it as the ambient one, then `ack` with it, and commits. */
export type OpenShared = (
  run: Pick<SubscriptionMessage, 'signal' | 'ack'>,
  work: (shared: SharedTransaction) => Promise<void>,
) => Promise<unknown>;

/** What a `@Projection` adds to the options of its subscription, under the key PROJECTION_INTERNALS. */
export interface ProjectionInternals {
  /** The name of its class. */
  origin: string;
  /** Set if it is transactional. */
  openShared?: OpenShared;
}

export const PROJECTION_INTERNALS: unique symbol = Symbol('projection');

export type SubscriptionSettings<M> = Required<Omit<SubscriptionOptions<M>, 'handlers'>> &
  Pick<SubscriptionOptions<M>, 'handlers'> & { projection: ProjectionInternals | undefined };

export const aStartPoint: Rule = either(oneOf('beginning', 'next'), aDate);
export const anErrorAction: Rule = oneOf('retry', 'skip', 'stop');

export const SUBSCRIPTION_RULES: Record<keyof SubscriptionOptions, Rule> = {
  name: aName,
  handlers: { ...withMethods('on', 'find'), expected: 'a MessageHandlerRegister' },
  start: aStartPoint,
  ackStrategy: oneOf('single', 'batched'),
  batchSize: wholeNumber(1),
  concurrency: wholeNumber(1),
  onError: either(anErrorAction, aFunction),
  backoff: aBackoff,
  middleware: listOf(aFunction),
};

const MAX_BATCH = 5000;

/** Quicker than a task's, because a whole partition waits. */
function partitionBackoff(retry: number): number {
  return Math.min(125 * 2 ** retry, 60_000) * (0.9 + Math.random() * 0.2);
}

export function resolveSubscriptionSettings<M>(options: SubscriptionOptions<M>): SubscriptionSettings<M> {
  checkOptions('subscription', options, SUBSCRIPTION_RULES, ['name']);
  return {
    name: options.name,
    handlers: options.handlers,
    start: options.start ?? 'beginning',
    ackStrategy: options.ackStrategy ?? 'single',
    batchSize: Math.min(options.batchSize ?? 500, MAX_BATCH),
    concurrency: options.concurrency ?? 10,
    onError: options.onError ?? 'retry',
    backoff: options.backoff ?? partitionBackoff,
    middleware: options.middleware ?? [],
    projection: (options as { [PROJECTION_INTERNALS]?: ProjectionInternals })[PROJECTION_INTERNALS],
  };
}
