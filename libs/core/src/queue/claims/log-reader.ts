import { MAX_PULL } from '../consumers/subscribe-options.js';
import type { PullRow } from './pull-events.js';
import type { WorkSources } from './work-sources.js';

const MAX_WIDTH = 50_000;
/** How many pulls go on clearing old tasks after the last one that found any. */
const CLEARING_PULLS = 20;
/** While this many tasks get their keys within each such pause, the subscriber is busy with older events. */
const BUSY_LINES = { tasks: 100, pause: 20 };

/** Sizes a subscriber's next pull by how its last ones went. */
export class LogReader {
  /** Positions of the log for each task that can run: high when the filter matches little. */
  private sparseness = 1;
  /** How many positions a pull can get through, in its time and with the tasks that it may make. */
  private maxWidth = MAX_WIDTH;
  private gatheringSince: number | undefined;
  private clearing = 0;
  private restsUntil = 0;

  constructor(
    private readonly sources: WorkSources,
    private readonly waitingTime: number,
    private readonly queryTimeout: number,
  ) {}

  get clearsOldTasks(): boolean {
    return this.clearing > 0;
  }

  size(limit: number, hurry: boolean): { width: number; minimum: number } {
    const patient = !hurry && this.patienceLeft() > 0;
    const width = Math.min(Math.ceil(limit * this.sparseness), this.maxWidth);
    return { width, minimum: patient ? limit : 0 };
  }

  /**
   * Whether the log must wait for the lines at the keys, in which case it is expected again. A pull that runs
   * ahead of them only adds tasks that wait, and each of those costs one more write.
   */
  givesWay(): boolean {
    const rest = this.restsUntil - performance.now();
    if (rest > 0) this.sources.expect('log', rest);
    return rest > 0;
  }

  /** Notes how many waiting tasks were just given their keys and claimed. */
  noteAdvance(claimed: number): void {
    const busy = claimed >= BUSY_LINES.tasks;
    if (busy) this.sparseness = 1;
    this.restsUntil = busy ? performance.now() + BUSY_LINES.pause : 0;
  }

  noteCollision(collided: boolean): void {
    this.clearing = collided ? CLEARING_PULLS : this.clearing - 1;
  }

  /** A pull that ran out of time would do so again, so the next is smaller. */
  noteFailure(width: number, duration: number): void {
    if (duration > this.queryTimeout / 2) this.maxWidth = Math.ceil(width / 8);
  }

  /** `started` is how many of its tasks were born Running. */
  notePull(
    { limit, width }: { limit: number; width: number },
    pull: PullRow,
    duration: number,
    started: number,
  ): void {
    const widest = width === this.maxWidth;
    if (pull.resting + started >= MAX_PULL) this.maxWidth = Math.max(1, pull.passed);
    else if (!pull.saw_head && duration > this.queryTimeout / 3) this.maxWidth = Math.ceil(width / 2);
    else if (widest && duration < this.queryTimeout / 8)
      this.maxWidth = Math.min(MAX_WIDTH, Math.ceil(1.5 * width));

    if (started > 0 && started === limit) this.sparseness = Math.max(1, pull.passed / started);
    else if (!pull.saw_head && (pull.gathering || pull.passed >= width)) {
      this.sparseness = Math.min(
        MAX_WIDTH,
        started > 0 ? (1.1 * pull.passed) / started : 4 * this.sparseness,
      );
    }

    if (!pull.gathering) {
      this.gatheringSince = undefined;
      if (pull.behind > 0) this.sources.expect('log');
    } else if (pull.saw_head) {
      this.gatheringSince ??= performance.now();
      this.sources.expect('log', this.patienceLeft());
    } else {
      // There is a backlog, so look further instead of waiting, and at the widest take what there is.
      if (widest) this.gatheringSince = -Infinity;
      this.sources.expect('log');
    }
  }

  private patienceLeft(): number {
    return (
      this.waitingTime - (this.gatheringSince === undefined ? 0 : performance.now() - this.gatheringSince)
    );
  }
}
