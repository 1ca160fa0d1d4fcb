import { KanthorQError } from '../../../core/src/index.js';
import {
  TICK_STREAM_PREFIX,
  aName,
  anObject,
  anything,
  check,
  checkOptions,
  either,
  quote,
  resolveTiming,
  text,
  type TimingOptions,
} from '../../../core/src/internal.js';
import { DECORATOR_RULES, type SubscribeDecoratorOptions } from '../subscribe/consumer-options.js';
import { FIXED_OPTIONS, type ScheduleMark } from './schedule.decorator.js';

export const TICK_SUBJECT = 'schedule.tick';

/** What a `@Schedule` has beyond its consumer. */
export interface SchedulePlan {
  name: string | undefined;
  timing: TimingOptions;
}

const aWhen = { ...either(text(1000), anObject), expected: 'a cron expression or { every }' };

const RULES = {
  ...Object.fromEntries(Object.entries(DECORATOR_RULES).filter(([name]) => !isFixed(name))),
  name: aName,
  cron: anything,
  every: anything,
  timeZone: anything,
  catchUp: anything,
};

function isFixed(option: string): boolean {
  return (FIXED_OPTIONS as readonly string[]).includes(option);
}

/** Checks a `@Schedule`, and parts the schedule's options from its consumer's. */
export function readSchedule(
  owner: string,
  { when, options }: ScheduleMark,
): { schedule: SchedulePlan; stated: SubscribeDecoratorOptions } {
  check(`The first argument of ${owner}`, when, aWhen);
  check(`The options of ${owner}`, options, anObject);
  const all = { ...options, ...(typeof when === 'string' ? { cron: when } : when) };
  refuseFixedOptions(owner, all);
  checkOptions<object>(owner, all, RULES);
  const { name, cron, every, timeZone, catchUp, ...rest }: typeof options & TimingOptions = all;
  const timing = { cron, every, timeZone, catchUp };
  resolveTiming(owner, timing);
  return { schedule: { name, timing }, stated: { ...rest, consumer: rest.consumer ?? name } };
}

export function refuseFixedOptions(owner: string, options: object): void {
  const [fixed] = Object.entries(options).find(([name, value]) => isFixed(name) && value !== undefined) ?? [];
  if (fixed === undefined) return;
  throw new KanthorQError(
    'INVALID_OPTION',
    `${owner} cannot take ${quote(fixed)}: it handles the ticks of a stream of its own, one at a time. ` +
      'To publish ticks on your own stream, use q.schedule(name).set() and @Subscribe.',
  );
}

/**
 * The options of a schedule's consumer that nothing overrides. A stream of its own keeps its ticks from other
 * handlers, and keeps a schedule that has been removed from holding back anybody's retention.
 */
export function fixedOptions(consumer: string): SubscribeDecoratorOptions {
  return { stream: TICK_STREAM_PREFIX + consumer, exclude: [], start: 'next', globalConcurrency: 1 };
}

/** All ticks have one key, so defaults that are meant for the keys of ordinary events would hold them up. */
export function defaultsForSchedules(defaults: SubscribeDecoratorOptions): SubscribeDecoratorOptions {
  return { ...defaults, ordered: undefined, debounce: undefined };
}
