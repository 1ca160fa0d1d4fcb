import { Cron, CronDate, CronPattern } from 'croner';

/** Exactly one of `cron` and `every` is set. */
export interface Timing {
  cron: string | null;
  every: number | null;
  timeZone: string;
}

/** When a schedule ticks. Times are epoch milliseconds, and no clock is read here. */
export interface Timetable {
  /** The first tick after `time`. */
  after(time: number): number;
  /** The `count` latest ticks at or before `time`, oldest first. */
  latest(count: number, time: number): number[];
}

/** Intervals are counted from `origin`. It throws if the expression or the zone cannot be read. */
export function timetableOf({ cron, every, timeZone }: Timing, origin: number): Timetable {
  return cron === null ? intervals(every as number, origin) : new CronTimetable(cron, timeZone);
}

function intervals(every: number, origin: number): Timetable {
  const last = (time: number): number => origin + Math.floor((time - origin) / every) * every;
  return {
    after: (time) => last(time) + every,
    latest: (count, time) =>
      Array.from({ length: count }, (_, index) => last(time) - (count - 1 - index) * every),
  };
}

// By default croner would run "30 2,14 * * *" twice at 2:30 in autumn, and not at all in spring.
const SYNTAX = { mode: '5-or-6-parts', fixedTimeRule: 'no-wildcard' } as const;

class CronTimetable implements Timetable {
  private readonly zoned: Cron;
  /** The same times of day, on a clock that never changes. Only for expressions with fixed times. */
  private readonly wallClock: Cron | undefined;

  constructor(
    expression: string,
    private readonly timeZone: string,
  ) {
    // This also refuses a date, which Cron would take as a single run.
    const { isFixedTime } = new CronPattern(expression, undefined, SYNTAX);
    const unchanging = (): Cron => new Cron(expression, { ...SYNTAX, utcOffset: 0 });
    const utc = timeZone === 'UTC';
    this.zoned = utc ? unchanging() : new Cron(expression, { ...SYNTAX, timezone: timeZone });
    this.wallClock = isFixedTime && !utc ? unchanging() : undefined;
  }

  after(time: number): number {
    const next = this.zoned.nextRun(new Date(time));
    if (!next) throw new RangeError('it names a day that never comes');
    return Math.min(next.getTime(), this.nextByWallClock(time));
  }

  latest(count: number, time: number): number[] {
    const runs = this.zoned.previousRuns(count, new Date(time + 1));
    return runs.map((run) => run.getTime()).toReversed();
  }

  /** Croner drops a time that is skipped by a change at the very end of the day, as in Greenland. */
  private nextByWallClock(time: number): number {
    if (!this.wallClock) return Infinity;
    const { year, month, day, hour, minute, second } = new CronDate(new Date(time), this.timeZone);
    const shown = this.wallClock.nextRun(new Date(Date.UTC(year, month, day, hour, minute, second)));
    const next = shown ? new CronDate(shown.toISOString().slice(0, 19), this.timeZone).getTime() : time;
    return next > time ? next : Infinity;
  }
}
