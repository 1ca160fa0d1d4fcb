import type { CatchUp } from './definition.js';
import type { Timetable } from './timetable.js';

/** The most ticks that one schedule makes up for. Earlier ones are passed over. */
export const MAX_CATCH_UP = 1000;

export interface Due {
  /** The first tick that is due. */
  first: number;
  now: number;
  /** Nobody is known to have been up for the ticks before this time. */
  upSince: number;
  catchUp: CatchUp;
}

export interface ChosenTicks {
  /** The ticks to publish, oldest first. */
  times: number[];
  /** The first tick that is not due yet. */
  next: number;
}

const MISSED_TICKS_KEPT: Record<CatchUp, number> = { none: 0, latest: 1, all: MAX_CATCH_UP };

/** Every tick that somebody was up for, however late it is, and as many of the others as `catchUp` keeps. */
export function chooseTicks(timetable: Timetable, { first, now, upSince, catchUp }: Due): ChosenTicks {
  const missed = lastTicks(timetable, first, upSince - 1, MISSED_TICKS_KEPT[catchUp]);
  const attended = lastTicks(timetable, first < upSince ? timetable.after(upSince - 1) : first, now);
  return { times: [...missed, ...attended].slice(-MAX_CATCH_UP), next: timetable.after(now) };
}

/** The last `count` ticks from the tick `first` to the time `end`. A long downtime costs no more than a short one. */
function lastTicks(timetable: Timetable, first: number, end: number, count: number = MAX_CATCH_UP): number[] {
  const times: number[] = [];
  for (let time = first; time <= end; time = timetable.after(time))
    if (times.push(time) > count) return timetable.latest(count, end);
  return times;
}
