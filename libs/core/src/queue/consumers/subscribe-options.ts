import { type ConsumerLimits, LIMIT_RULES, refusal, resolveLimits } from './limits.js';
import { DEFAULT_STREAM } from '../../database/schema/stream-registry.js';
import { someFilters, SubjectFilter } from '../../events/subject.js';
import { aBackoff, type Backoff, defaultBackoff } from '../../support/backoff.js';
import {
  aBoolean,
  aDate,
  aName,
  anObject,
  checkOptions,
  either,
  listOf,
  MAX_DURATION,
  milliseconds,
  oneOf,
  type Rule,
  wholeNumber,
} from '../../support/rules.js';
import type { ConsumerOrigin } from './consumer-registry.js';

export type Role = 'primary' | 'retry' | 'visibility';

export interface SubscribeOptions extends ConsumerLimits {
  /** Subscribers that share a name share the work. */
  consumer: string;
  /** In a filter, `*` is one token and a final `>` is the rest, if any. */
  subjects: string | readonly string[];
  /** Filters that beat `subjects`. */
  exclude?: string | readonly string[];
  /** Default `default`. */
  stream?: string;
  /** Where a new consumer begins. It has no effect on one that exists. Default `beginning`. */
  start?: 'beginning' | 'next' | Date;
  /** Retries after the first delivery. Default 16. */
  attemptMax?: number;
  /** Default: retry n waits about n⁴ seconds. */
  backoff?: Backoff;
  /** The time that a started handler has. Default 300,000. */
  visibilityTimeout?: number;
  /** How long completed tasks are kept. Default 7 days. */
  keepCompleted?: number;
  /** How many handler calls run at once in this subscriber. Default 10. */
  concurrency?: number;
  /** The most tasks that one pull claims. Default 500, or 100 with `batch`. */
  batchSize?: number;
  /** How long to wait for a fuller pull. Default 0. */
  waitingTime?: number;
  /** Default: all three. */
  roles?: readonly Role[];
  /** Handles the events of each key one at a time, in log order. With `block`, a discarded task keeps its key. */
  ordered?: boolean | { onDiscard?: 'continue' | 'block' };
  /** Hands the handler an array of messages. */
  batch?: boolean;
  /** Stores what the handler returns, through the codec, as `task.result`. */
  keepResult?: boolean;
  /** `false` registers the consumer, but handles nothing until `subscriber.start()`. Default true. */
  autoStart?: boolean;
  /** @internal */
  origin?: ConsumerOrigin;
}

/** A subscriber's options, checked and complete. */
export interface SubscriberSettings {
  consumer: string;
  stream: string;
  filter: SubjectFilter;
  start: 'beginning' | 'next' | Date;
  /** The consumer's own settings, which its subscribers share. Those left out stay undefined. */
  stated: {
    attemptMax?: number;
    visibilityTimeout?: number;
    keepCompleted?: number;
    ordered?: 'continue' | 'block';
  };
  limits: ConsumerLimits;
  keepResult: boolean;
  backoff: Backoff;
  concurrency: number;
  batchSize: number;
  waitingTime: number;
  roles: readonly Role[];
  batch: boolean;
  origin: ConsumerOrigin | undefined;
}

/** The most tasks that one pull makes, counting those that must wait. */
export const MAX_PULL = 5000;

export const ROLES: readonly Role[] = ['primary', 'retry', 'visibility'];

export const CONSUMER_DEFAULTS = {
  attemptMax: 16,
  visibilityTimeout: 300_000,
  keepCompleted: 7 * 24 * 60 * 60 * 1000,
};

export const SUBSCRIBE_RULES: Record<keyof SubscribeOptions, Rule> = {
  consumer: aName,
  subjects: someFilters,
  exclude: {
    ...someFilters,
    test: (value) => someFilters.test(value) || (Array.isArray(value) && value.length === 0),
  },
  stream: aName,
  start: either(oneOf('beginning', 'next'), aDate),
  attemptMax: wholeNumber(0),
  backoff: aBackoff,
  visibilityTimeout: milliseconds(1001, MAX_DURATION),
  keepCompleted: milliseconds(0, MAX_DURATION),
  concurrency: wholeNumber(1),
  batchSize: wholeNumber(1),
  waitingTime: milliseconds(0),
  roles: listOf(oneOf(...ROLES), 1),
  ordered: either(aBoolean, anObject),
  batch: aBoolean,
  ...LIMIT_RULES,
  keepResult: aBoolean,
  autoStart: aBoolean,
  origin: anObject,
};

/** `owner` names the caller in errors. */
export function resolveSubscriberSettings(
  options: SubscribeOptions,
  owner = 'subscribe',
): SubscriberSettings {
  checkOptions(owner, options, SUBSCRIBE_RULES, ['consumer', 'subjects']);
  const { ordered, batch = false, visibilityTimeout, keepCompleted } = options;
  if (typeof ordered === 'object')
    checkOptions(`"ordered" in ${owner}`, ordered, { onDiscard: oneOf('continue', 'block') });
  if (batch && options.keepResult)
    throw refusal(
      owner,
      'has both "batch" and "keepResult", but a batch returns no result for each task. Leave one out.',
    );
  return {
    consumer: options.consumer,
    stream: options.stream ?? DEFAULT_STREAM,
    filter: new SubjectFilter(options.subjects, options.exclude),
    start: options.start ?? 'beginning',
    stated: {
      attemptMax: options.attemptMax,
      visibilityTimeout: visibilityTimeout && Math.ceil(visibilityTimeout),
      keepCompleted: keepCompleted && Math.ceil(keepCompleted),
      ordered: !ordered ? undefined : ordered === true ? 'continue' : (ordered.onDiscard ?? 'continue'),
    },
    limits: resolveLimits(options, owner),
    keepResult: options.keepResult ?? false,
    backoff: options.backoff ?? defaultBackoff,
    concurrency: options.concurrency ?? 10,
    batchSize: Math.min(options.batchSize ?? (batch ? 100 : 500), MAX_PULL),
    waitingTime: options.waitingTime ?? 0,
    roles: options.roles ?? ROLES,
    batch,
    origin: options.origin,
  };
}
