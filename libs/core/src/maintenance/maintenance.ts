import { listConsumers } from '../consumers/consumer-registry.js';
import { DECLARATION_GRACE } from '../consumers/declarations.js';
import { refreshSettings } from '../consumers/declare-consumer.js';
import { now, raw, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { CommitLog } from '../streams/commit-log.js';
import { Loop } from '../support/loop.js';
import { type AgeingStream, ageEvents } from './age-events.js';
import { cleanTasks } from './clean-tasks.js';
import { Lease } from './lease.js';

export interface CleanUpResult {
  /** How many were deleted. */
  events: number;
  tasks: number;
}

/** Applies retention now and then, in whichever process gets there first. */
export class Maintenance {
  private readonly loop: Loop;

  constructor(private readonly engine: Engine) {
    const { cleanUpInterval } = engine.settings;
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
    const { engine } = this;
    const { db, tables } = engine;
    const [departures] = await lease.run<[{ number: number }, unknown]>([
      sql`
        SELECT consumer_number AS number FROM ${tables.declarations}
        GROUP BY 1 HAVING bool_or(ended_at IS NULL) AND bool_or(ended_at IS NOT NULL)`,
      sql`DELETE FROM ${tables.declarations} WHERE ended_at < ${now} - ${raw(DECLARATION_GRACE)}`,
    ]);
    const streams = await db.read<
      Omit<AgeingStream, 'ref' | 'maxAge'> & { name: string; maxAge: number | null; unsequenced: boolean }
    >(sql`
      SELECT name, max_age AS "maxAge", aged_position AS "agedPosition", revisit_position AS "revisitPosition",
        EXISTS (SELECT FROM ${tables.arrivals} WHERE stream_number = number) AS unsequenced
      FROM ${tables.streams}`);
    const consumers = await listConsumers(engine);
    for (const { ref } of consumers)
      if (departures.rows.some(({ number }) => number === ref.number)) await refreshSettings(engine, ref);
    let events = 0;
    for (const { name, maxAge, unsequenced, ...positions } of streams) {
      const ref = await engine.streams.require(name);
      // A stream that nobody reads would otherwise keep a row of arrivals for each send.
      if (unsequenced) await new CommitLog(tables, ref).catchUp(db, { lane: 'background' });
      if (maxAge === null) continue;
      const readers = consumers
        .map((consumer) => consumer.ref)
        .filter(({ stream }) => stream.number === ref.number);
      events += await ageEvents(engine, { ref, maxAge, ...positions }, readers, lease, thorough);
    }
    return { events, tasks: await cleanTasks(engine, consumers, lease, thorough) };
  }
}
