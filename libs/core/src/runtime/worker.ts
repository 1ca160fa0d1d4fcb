import { performance } from 'node:perf_hooks';
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { Database } from '../database/connections/database.js';
import type { Tables } from '../database/schema/tables.js';
import { now, type Sql, sql } from '../database/sql.js';
import { settlesWithin } from '../support/async.js';
import { Loop } from '../support/loop.js';
import type { Settings } from './options.js';
import { topics } from './wakeups/topics.js';
import type { Wakeups } from './wakeups/wakeups.js';

const BEATS_PER_TIMEOUT = 5;

/** This process as a holder of claims. What it holds returns to the others when its row goes. */
export class Worker {
  readonly id: string = randomUUID();
  readonly beatInterval: number;
  /** Set while it runs a task that has outlived two workers. Those run one at a time, so a further death names its cause. */
  holdsIsolated = false;
  private readonly loop: Loop;
  private readonly revivalListeners = new Set<() => void>();
  private beating: Promise<void> | undefined;
  private lastBeat = -Infinity;
  /** The event loop's counters at the last beat. */
  private load = performance.eventLoopUtilization();
  /** When its row was made. A new row means a revival, even if the reply to the beat that made it was lost. */
  private since: number | undefined;

  constructor(
    private readonly db: Database,
    private readonly tables: Tables,
    private readonly settings: Settings,
    private readonly wakeups: Wakeups,
  ) {
    this.beatInterval = settings.workerTimeout / BEATS_PER_TIMEOUT;
    this.loop = new Loop('The heartbeat', settings.logger, () => this.beat().then(() => this.beatInterval), {
      incidental: true,
    });
  }

  /** Call before claiming anything. It returns a promise only if the heartbeat is not known to be fresh. */
  ensureAlive(): Promise<void> | undefined {
    this.loop.start(this.beatInterval);
    return performance.now() - this.lastBeat < this.settings.workerTimeout / 2 ? undefined : this.beat();
  }

  /** Whether the worker with this id is alive. */
  isAlive(id: Sql): Sql {
    return sql`coalesce(${id} = ANY (ARRAY(SELECT id FROM ${this.tables.workers})), false)`;
  }

  /** Calls back when this process finds that the others took it for dead. Returns how to stop. */
  onRevival(listener: () => void): () => void {
    this.revivalListeners.add(listener);
    return () => void this.revivalListeners.delete(listener);
  }

  async leave(): Promise<void> {
    const stopped = this.loop.stop();
    if (this.lastBeat === -Infinity) return;
    const left = stopped.then(async () => {
      await this.db.query(sql`DELETE FROM ${this.tables.workers} WHERE id = ${this.id}::uuid`, {
        share: 'urgent',
      });
      this.wakeups.wakeOthers(topics.workers);
    });
    await settlesWithin(left, 1000);
  }

  private beat(): Promise<void> {
    return (this.beating ??= this.writeBeat().finally(() => (this.beating = undefined)));
  }

  private async writeBeat(): Promise<void> {
    const { workers, declarations } = this.tables;
    const { workerTimeout } = this.settings;
    const startedAt = performance.now();
    // After an outage every heartbeat is late, so the others get time to come back before they are judged.
    const grace = 2 * this.beatInterval;
    const [row] = await this.db.query<{ since: number; dead: number }>(
      sql`
        WITH beat AS (
          INSERT INTO ${workers} (id, host, pid, expires_at)
          VALUES (${this.id}::uuid, ${hostname()}, ${process.pid}::integer, ${now} + ${Math.ceil(workerTimeout)}::bigint)
          ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at
          RETURNING started_at
        ), dead AS (
          DELETE FROM ${workers} WHERE id = ANY (ARRAY(
            SELECT id FROM ${workers}
            WHERE expires_at < ${now} AND id <> ${this.id}::uuid AND ${this.db.steadyFor > grace}::boolean
              AND pg_postmaster_start_time() < now() - ${grace}::float8 * interval '1 millisecond'
            FOR UPDATE SKIP LOCKED))
          RETURNING id
        ), ended AS (
          UPDATE ${declarations} SET ended_at = ${now} WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM ${declarations}
            WHERE ended_at IS NULL AND worker_id <> ${this.id}::uuid
              AND (NOT ${this.isAlive(sql`worker_id`)} OR worker_id IN (SELECT id FROM dead))
            FOR UPDATE SKIP LOCKED))
        )
        SELECT (SELECT started_at FROM beat) AS since, (SELECT count(*) FROM dead) AS dead`,
      { share: 'urgent', timeout: Math.max(this.beatInterval, 1000) },
    );
    const revived = this.since !== undefined && this.since !== row?.since;
    const { utilization } = performance.eventLoopUtilization(this.load);
    this.load = performance.eventLoopUtilization();
    this.since = row?.since;
    this.lastBeat = startedAt;
    if (row?.dead) this.wakeups.wake(topics.workers);
    if (!revived) return;
    const cause =
      utilization > 0.5
        ? ` Its event loop was blocked or frozen for ${Math.round(100 * utilization)}% of that time: ` +
          'move CPU-heavy work to a worker thread, or raise "workerTimeout".'
        : '';
    this.settings.logger.warn(
      `This process missed its heartbeats for ${workerTimeout} ms, so others may have taken its work.${cause}`,
    );
    for (const listener of this.revivalListeners) listener();
  }
}
