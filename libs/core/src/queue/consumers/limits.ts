import { aFilter, aSubject } from '../../events/subject.js';
import { KanthorQError } from '../../support/errors.js';
import {
  anObject,
  checkOptions,
  listOf,
  MAX_DURATION,
  milliseconds,
  type Rule,
  wholeNumber,
} from '../../support/rules.js';

/** These belong to the consumer, and hold in all processes together. */
export interface ConsumerLimits {
  /** At most `max` handler calls start in any span of `per`. Retries count, and a batch is one call. */
  rateLimit?: { max: number; per: number };
  /** At most this many tasks run at once. */
  globalConcurrency?: number;
  /** At most this many tasks of one key run at once. Other keys flow past those that wait. */
  keyConcurrency?: number;
  /** Subject filters, most urgent first. Subjects that match none come last. */
  priority?: readonly string[];
  /** Of a key's events that come less than `wait` apart, only the last is handled; after `maxWait`, the latest so far. */
  debounce?: { wait: number; maxWait?: number };
  /** The subject of an event that is published on the consumer's stream for each task that is discarded. */
  deadLetter?: string;
}

/** The body of the event that `deadLetter` publishes. */
export interface DeadLetter {
  consumer: string;
  /** These two are of the event that failed. */
  eventId: string;
  subject: string;
  errors: { at: number; message: string; stack: string }[];
}

const MAX_PRIORITIES = 30;
const someFilters = listOf(aFilter, 1);

export const LIMIT_RULES: Record<keyof ConsumerLimits, Rule> = {
  rateLimit: { ...anObject, expected: 'an object such as { max: 10, per: 1000 }' },
  globalConcurrency: wholeNumber(1),
  keyConcurrency: wholeNumber(1),
  priority: {
    expected: `an array of 1 to ${MAX_PRIORITIES} subject filters, most urgent first, such as ["mail.reset", "mail.order.>"]`,
    test: (value) => someFilters.test(value) && (value as string[]).length <= MAX_PRIORITIES,
  },
  debounce: { ...anObject, expected: 'an object such as { wait: 1000 }' },
  deadLetter: aSubject,
};

/** Checks what `LIMIT_RULES` cannot, and keeps only what is stated. */
export function resolveLimits(
  options: ConsumerLimits & { ordered?: unknown },
  owner: string,
): ConsumerLimits {
  const { rateLimit, globalConcurrency, keyConcurrency, priority, debounce, deadLetter } = options;
  const duration = milliseconds(1, MAX_DURATION);
  if (rateLimit) {
    checkOptions(`"rateLimit" in ${owner}`, rateLimit, { max: wholeNumber(1), per: duration }, [
      'max',
      'per',
    ]);
  }
  if (debounce) {
    checkOptions(`"debounce" in ${owner}`, debounce, { wait: duration, maxWait: duration }, ['wait']);
    if ((debounce.maxWait ?? Infinity) < debounce.wait)
      throw refusal(
        owner,
        'has a "maxWait" below its "wait", which would then never apply. Raise "maxWait".',
      );
  }
  if (options.ordered && keyConcurrency !== undefined) {
    throw refusal(
      owner,
      'has both "ordered" and "keyConcurrency", but "ordered" already runs one task of a key at a time. Leave one out.',
    );
  }
  return {
    rateLimit: rateLimit && { max: rateLimit.max, per: Math.ceil(rateLimit.per) },
    globalConcurrency,
    keyConcurrency,
    priority,
    debounce: debounce && {
      wait: Math.ceil(debounce.wait),
      maxWait: debounce.maxWait && Math.ceil(debounce.maxWait),
    },
    deadLetter,
  };
}

export function refusal(owner: string, problem: string): KanthorQError {
  return new KanthorQError('INVALID_OPTION', `${owner} ${problem}`);
}

/** Whether tasks must wait their turn in the consumer's table, and cannot start as they are read from the log. */
export function limitsFlow(limits: ConsumerLimits): boolean {
  const { rateLimit, globalConcurrency, keyConcurrency, priority, debounce } = limits;
  return Boolean(rateLimit ?? globalConcurrency ?? keyConcurrency ?? priority ?? debounce);
}
