import type { CatchUp } from '../../../core/src/index.js';
import { markMethod } from '../handlers/host.js';
import type { SubscribeDecoratorOptions } from '../subscribe/consumer-options.js';

export const SCHEDULE = 'nestjs-kanthorq:schedule';

/** The options of `@Subscribe` that a schedule decides for itself. */
export const FIXED_OPTIONS = ['stream', 'exclude', 'start', 'batch', 'globalConcurrency'] as const;

export interface ScheduleDecoratorOptions extends Omit<
  SubscribeDecoratorOptions,
  (typeof FIXED_OPTIONS)[number]
> {
  /** Of the schedule and, unless `consumer` is given, of its consumer. Default: as for `@Subscribe`. */
  name?: string;
  /** The zone in which the expression is read, such as `Europe/Berlin`. Default `UTC`. */
  timeZone?: string;
  /** Which of the ticks that no instance was up for are run afterwards. Default `latest`. */
  catchUp?: CatchUp;
}

export interface ScheduleMark {
  when: string | (ScheduleDecoratorOptions & ({ every: number } | { cron: string }));
  options: ScheduleDecoratorOptions;
}

/**
 * Runs a method of a provider or controller at each tick of a cron expression, or `every` so many milliseconds.
 * One instance of the app gets each tick, runs never overlap, and one that throws is retried.
 */
export function Schedule(
  when: ScheduleMark['when'],
  options: ScheduleDecoratorOptions = {},
): MethodDecorator {
  return markMethod('@Schedule', SCHEDULE, { when, options } satisfies ScheduleMark);
}
