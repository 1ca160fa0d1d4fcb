import { sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import { listConsumers } from '../../queue/consumers/consumer-registry.js';
import { findUntidy, tidyConsumer } from '../../queue/tidy-queue.js';
import type { Engine } from '../../runtime/engine.js';
import { Loop } from '../../support/loop.js';
import { quote } from '../../support/text.js';
import { measureTables } from '../ask-each.js';
import { pruneHistory } from '../history/history.js';
import { type AgeingStream, ageEvents } from './age-events.js';
import { cleanTasks } from './clean-tasks.js';
import { Lease } from './lease.js';
import type { MeasuredConsumer } from './needed-events.js';
import { Setbacks } from './setbacks.js';

export interface CleanUpResult {
  /** How many were deleted. */
  events: number;
  tasks: number;
}

const HISTORY_BATCH = 5000;

/** Applies retention now and then, in whichever process gets there first. */
export class Maintenance {
  private readonly loop: Loop;
  private readonly setbacks: Setbacks;

  constructor(private readonly engine: Engine) {
    const { cleanUpInterval } = engine.settings;
    this.setbacks = new Setbacks(engine.logger);
    this.loop = new Loop(
      'Clean-up',
      engine.logger,
      async () => {
        await this.runIfFree(false);
        return Number(cleanUpInterval);
      },
      { incidental: true },
    );
    if (cleanUpInterval !== false) this.loop.start(cleanUpInterval);
  }

  /** Waits for a run that is under way elsewhere, and then runs in full. */
  async runNow(): Promise<CleanUpResult> {
    for (;;) {
      const result = await this.runIfFree(true);
      if (result) return result;
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private async runIfFree(thorough: boolean): Promise<CleanUpResult | undefined> {
    const lease = new Lease(this.engine, 'clean-up');
    if (!(await lease.take(thorough))) return undefined;
    try {
      return await this.run(lease, thorough);
    } finally {
      await lease.release(0.9 * Number(this.engine.settings.cleanUpInterval));
    }
  }

  private async run(lease: Lease, thorough: boolean): Promise<CleanUpResult> {
    const { engine, setbacks } = this;
    setbacks.beginRun();
    const { db, tables } = engine;
    const untidy = await findUntidy(engine);
    const streams = await db.read<
      Omit<AgeingStream, 'ref' | 'maxAge'> & { name: string; maxAge: number | null; unsequenced: boolean }
    >(sql`
      SELECT name, max_age AS "maxAge", aged_position AS "agedPosition", revisit_position AS "revisitPosition",
        EXISTS (SELECT FROM ${tables.arrivals} WHERE stream_number = number) AS unsequenced
      FROM ${tables.streams}`);
    const consumers = await listConsumers(engine);
    const { measured, unreadable } = await measureTables((...args) => lease.run(...args), consumers);
    for (const [{ ref }, reason] of unreadable) setbacks.noteUnreadable(ref, reason);
    for (const { ref } of measured) {
      const work = untidy.get(ref.number);
      if (work)
        await setbacks.isolate(`the settings of ${quote(ref.name)}`, () => tidyConsumer(engine, ref, work));
    }

    // A table that is gone holds no task. Of one that is locked, nobody can tell which events it needs.
    const readers = new Map(streams.map(({ name }): [string, MeasuredConsumer[]] => [name, []]));
    for (const consumer of measured) readers.get(consumer.row.stream_name)?.push(consumer);
    for (const [consumer, reason] of unreadable) {
      if (reason === 'missing') readers.get(consumer.row.stream_name)?.push({ ...consumer, pages: 0 });
      else readers.delete(consumer.row.stream_name);
    }
    let events = 0;
    for (const { name, maxAge, unsequenced, ...positions } of streams) {
      await setbacks.isolate(`the stream ${quote(name)}`, async () => {
        const ref = await engine.streams.require(name);
        // A stream that nobody reads would otherwise keep a row of arrivals for each send.
        if (unsequenced) await new CommitLog(tables, ref).catchUp(db, { share: 'background' });
        const known = readers.get(name);
        if (maxAge !== null && known)
          events += await ageEvents(engine, { ref, maxAge, ...positions }, known, lease, thorough);
      });
    }
    const tasks = await cleanTasks(engine, measured, lease, setbacks, thorough);
    for (let pruned = HISTORY_BATCH; pruned === HISTORY_BATCH;)
      pruned = (await lease.run([pruneHistory(tables, HISTORY_BATCH)]))[0]?.count ?? 0;
    return { events, tasks };
  }
}
