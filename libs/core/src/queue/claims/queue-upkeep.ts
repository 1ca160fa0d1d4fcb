import { type Answers, runNamed, type Statement, type Statements } from '../../database/named-statements.js';
import { sql } from '../../database/sql.js';
import { metLock } from '../../database/connections/failures.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { quote } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { resuming, touch } from '../consumers/controls.js';
import { reportDiscarded } from '../tasks/discard-tasks.js';
import { SWEEP_BATCH, type SweepRow, sweepTasks, WORKER_LOST } from '../tasks/sweep-tasks.js';
import { unblockKeys } from '../tasks/unwanted-tasks.js';
import type { ClaimShape } from './claim-shape.js';
import {
  anyReserved,
  beginLiningUp,
  enterLines,
  finishLiningUp,
  leaveOldLines,
  releasePlaces,
  type RestingPlace,
} from './line-up.js';
import { indexRanks } from './priority.js';
import { finishRestoring, restoreTasks } from './restore-tasks.js';
import type { WorkSources } from './work-sources.js';

/** Nobody announces the end of what a reserved place waits for, so it is looked at after pauses that double. */
const RESERVED_PAUSE = { first: 50, longest: 2000 };
/** Building an index reads the whole table of tasks. */
const INDEX_TIMEOUT = 10 * 60 * 1000;
const INDEX_RETRY = 2000;

/** What a subscriber does for its consumer apart from claiming. Each call is one short step. */
export class QueueUpkeep {
  private entered: { base: number; after: RestingPlace } | undefined;
  private indexed: number | undefined;
  private reservedPause = RESERVED_PAUSE.first;
  private indexFailedAt = -Infinity;

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    private readonly sources: WorkSources,
  ) {}

  async sweep(): Promise<void> {
    const { consumer, engine } = this;
    const [row] = await engine.db.query<SweepRow>(sweepTasks(consumer, engine.worker), {
      share: 'background',
    });
    if (row?.swept) engine.wakeups.wake(topics.control(consumer));
    if (row?.swept === SWEEP_BATCH) this.sources.expect('lapsed');
    reportDiscarded(engine, consumer, row?.discarded ?? [], WORKER_LOST);
  }

  async endPause(): Promise<void> {
    await this.locked({ resume: resuming(this.consumer, true) });
    this.engine.wakeups.wake(topics.control(this.consumer));
  }

  async releasePlaces(): Promise<void> {
    const { consumer } = this;
    const { restore, release, left } = await this.locked({
      ...restoreTasks(consumer, true),
      release: releasePlaces(consumer),
      left: sql`SELECT ${anyReserved(consumer)} AS any` as Statement<{ any: boolean }>,
    });
    const changed = Boolean(restore?.restored || release?.released);
    this.reservedPause = changed
      ? RESERVED_PAUSE.first
      : Math.min(2 * this.reservedPause, RESERVED_PAUSE.longest);
    if (left?.any) this.sources.expect('reserved', this.reservedPause);
    if (changed || !left?.any) this.engine.wakeups.wake(topics.tasks(consumer));
  }

  async unblockKeys(): Promise<void> {
    const { consumer } = this;
    await this.locked({ leave: unblockKeys(consumer), touch: touch(consumer) });
    this.engine.wakeups.wake(topics.tasks(consumer));
  }

  async restore(): Promise<void> {
    const { consumer } = this;
    const { restore } = await this.locked(restoreTasks(consumer, false));
    if (restore?.more) return;
    await this.locked({ finish: finishRestoring(consumer), touch: touch(consumer) });
    this.engine.wakeups.wake(topics.tasks(consumer));
  }

  async lineUp(): Promise<void> {
    const { consumer } = this;
    const [forget, begin] = beginLiningUp(consumer);
    const { leave } = await this.locked({ forget, begin, leave: leaveOldLines(consumer) });
    if (!leave || leave.base === null || leave.more) return;
    const { base } = leave;
    if (leave.ordered) {
      const after = this.entered?.base === base ? this.entered.after : { lane: 0, due_at: 0, position: 0 };
      const { enter } = await this.locked({ enter: enterLines(consumer, base, after) });
      this.entered = enter && { base, after: enter };
      if (enter) return;
    }
    await this.locked({ finish: finishLiningUp(consumer, base), touch: touch(consumer) });
    this.engine.wakeups.wake(topics.tasks(consumer));
  }

  /** Claims are right without the index, so one that an open transaction holds up is left for later. */
  async indexRanks(shape: ClaimShape): Promise<void> {
    const { consumer, engine } = this;
    // A consumer that has ever changed may have an index to drop.
    const wanted = shape.limits.priority || shape.version > 1 ? shape.version : undefined;
    if (wanted === this.indexed || performance.now() - this.indexFailedAt < INDEX_RETRY) return;
    try {
      await engine.db.transaction([consumer.lock, indexRanks(consumer, shape)], {
        share: 'background',
        timeout: INDEX_TIMEOUT,
        lockWait: 0,
      });
      this.indexed = wanted;
    } catch (error) {
      if (!metLock(error)) throw error;
      if (this.indexFailedAt === -Infinity)
        engine.logger.log(
          `The index for the priorities of ${quote(consumer.name)} waits for open transactions.`,
        );
      this.indexFailedAt = performance.now();
    }
  }

  private async locked<Steps extends Statements>(steps: Steps): Promise<Answers<Steps>> {
    const { answers } = await runNamed(
      this.engine.db,
      { lock: this.consumer.lock, ...steps },
      { share: 'background' },
    );
    return answers;
  }
}
