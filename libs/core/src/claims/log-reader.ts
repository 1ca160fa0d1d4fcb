import type { Agenda } from './agenda.js';
import type { PullRow } from './pull-events.js';

const MAX_WIDTH = 50_000;
/** How many pulls go on clearing old tasks after the last one that found any. */
const CLEARING_PULLS = 20;
/** While this many tasks get their keys within each such pause, the subscriber is busy with older events. */
const BUSY_LINES = { tasks: 100, pause: 20 };

/** Shapes a subscriber's next pull by how its last ones went. */
export class LogReader {
  /** Positions of the log for each task that can run: high when the filter matches little. */
  private sparseness = 1;
  private gatheringSince: number | undefined;
  private clearing = 0;
  private restsUntil = 0;

  constructor(
    private readonly agenda: Agenda,
    private readonly waitingTime: number,
  ) {}

  get clearsOldTasks(): boolean {
    return this.clearing > 0;
  }

  shape(limit: number, hurry: boolean): { width: number; minimum: number } {
    const patient = !hurry && this.patienceLeft() > 0;
    const width = Math.min(Math.ceil(limit * this.sparseness), MAX_WIDTH);
    return { width, minimum: patient ? limit : 0 };
  }

  /**
   * Whether the log must wait for the lines at the keys, in which case it is put back on the agenda. A pull that runs
   * ahead of them only adds tasks that wait, and each of those costs one more write.
   */
  givesWay(): boolean {
    const rest = this.restsUntil - performance.now();
    if (rest > 0) this.agenda.expect('log', rest);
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

  notePull({ limit, width }: { limit: number; width: number }, pull: PullRow, claimed: number): void {
    if (claimed === limit) this.sparseness = Math.max(1, pull.passed / claimed);
    else if (!pull.saw_head && (pull.gathering || pull.passed >= width)) {
      this.sparseness = Math.min(
        MAX_WIDTH,
        claimed > 0 ? (1.1 * pull.passed) / claimed : 4 * this.sparseness,
      );
    }

    if (!pull.gathering) {
      this.gatheringSince = undefined;
      if (pull.behind > 0) this.agenda.expect('log');
    } else if (pull.saw_head) {
      this.gatheringSince ??= performance.now();
      this.agenda.expect('log', this.patienceLeft());
    } else {
      // There is a backlog, so look further instead of waiting, and at the widest take what there is.
      if (width === MAX_WIDTH) this.gatheringSince = -Infinity;
      this.agenda.expect('log');
    }
  }

  private patienceLeft(): number {
    return (
      this.waitingTime - (this.gatheringSince === undefined ? 0 : performance.now() - this.gatheringSince)
    );
  }
}
