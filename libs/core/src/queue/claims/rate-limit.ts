// A claim is not yet a start, and only starts count. So a claim's tasks count for as long as they could still start,
// until their worker has said by when they did. No jitter between the two can then crowd a window.
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { logFailure } from '../../support/loop.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { claimedTasks } from '../tasks/open-claims.js';
import { CLAIM_SLACK, type ClaimRequest, MAX_WAIT } from './claim-request.js';

const latestStart = sql`coalesce(started_by, claimed_at + ${raw(CLAIM_SLACK)})`;

function counting(consumer: ConsumerRef, per: Sql): Sql {
  return sql`${consumer.own('starts')} AND ${latestStart} + ${per} >= ${now}`;
}

export function startsWithin(consumer: ConsumerRef, per: Sql): Sql {
  return sql`(SELECT coalesce(sum(size), 0) FROM ${counting(consumer, per)})`;
}

export function runningCount(consumer: ConsumerRef): Sql {
  return sql`(SELECT count(*) FROM (${claimedTasks(consumer)}) task)`;
}

/** Which limit keeps all of a consumer's tasks from starting, and for how long. A running task has no known end. */
export type LimitReached = { limit: 'globalConcurrency'; wait: null } | { limit: 'rateLimit'; wait: number };

/** The wait before asking again about starts whose time is not known yet. */
const UNKNOWN_PAUSE = 20;

/** A json LimitReached, or NULL. */
export function limitReached(consumer: ConsumerRef): Sql {
  const per = sql`(limits -> 'rateLimit' ->> 'per')::bigint`;
  const end = sql`coalesce(started_by, claimed_at) + ${per} + 1 - ${now}`;
  return sql`(
    SELECT CASE
      WHEN limits -> 'globalConcurrency' IS NOT NULL AND ${runningCount(consumer)} >= (limits ->> 'globalConcurrency')::integer
        THEN json_build_object('limit', 'globalConcurrency', 'wait', NULL)
      WHEN limits -> 'rateLimit' IS NOT NULL AND ${startsWithin(consumer, per)} >= (limits -> 'rateLimit' ->> 'max')::integer
        THEN json_build_object('limit', 'rateLimit', 'wait', (
          SELECT min(CASE WHEN ${end} > 0 THEN ${end} ELSE ${raw(UNKNOWN_PAUSE)} END) FROM ${counting(consumer, per)}))
      END
    FROM ${consumer.own('consumer_controls')})`;
}

/** When work that is due in `delay` may start. Null if there is none, or if a running task must end first. */
export function withinLimits(delay: number | null, reached: LimitReached | null): number | null {
  return delay === null || reached?.wait === null ? null : Math.max(delay, reached?.wait ?? 0);
}

/** Beyond this many rows, starts that are close in time are merged. Each then counts for a 250th of `per` too long. */
const MAX_ROWS = 500;

/** CTEs that count the claim in the CTE `opened`, and keep the consumer's starts few. */
export function recordStarts({ consumer, token, batch }: ClaimRequest, per: Sql): Sql {
  const starts = consumer.shared('starts');
  const old = sql`started_by < ${now} - ${raw(MAX_WAIT)} AND (SELECT count(*) FROM ${consumer.own('starts')}) > ${raw(MAX_ROWS)}`;
  return sql`
    taken AS (
      DELETE FROM ${starts} WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM ${consumer.own('starts')} AND EXISTS (SELECT FROM opened) AND (${latestStart} + ${per} < ${now} OR ${old})
        FOR UPDATE SKIP LOCKED))
      RETURNING *
    ), recorded AS (
      INSERT INTO ${starts}
      SELECT ${consumer.id}, ${token}::uuid, ${batch ? sql`1` : sql`size`}, ${now}, NULL::bigint FROM opened
      UNION ALL
      SELECT ${consumer.id}, gen_random_uuid(), sum(size), min(claimed_at), max(started_by) FROM taken
      WHERE started_by + ${per} >= ${now} GROUP BY started_by / (1 + ${per} / ${raw(MAX_ROWS / 2)})
    )`;
}

/** Tells the database when the handlers of one claim started, and how many did. */
export class ClaimStarts {
  private started = 0;
  private postponed = 0;
  private writing: Promise<void> = Promise.resolve();
  private scheduled = false;
  private renewal: NodeJS.Timeout | undefined;
  private wasPostponed = false;

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    private readonly claim: { token: string; sentAt: number; batch: boolean; size: number },
  ) {}

  /** For each task: it has reached its handler, or never will. */
  note(started: boolean): void {
    if (started) this.started++;
    if (--this.claim.size <= 0) this.writeSoon();
  }

  /** A handler has been called, but really starts only when `waiting` ends. */
  async postpone(waiting: Promise<unknown>): Promise<void> {
    this.postponed++;
    this.renewal ??= setInterval(() => this.writeSoon(), MAX_WAIT).unref();
    this.writeSoon();
    await waiting.catch(() => {});
    if (--this.postponed > 0) return;
    clearInterval(this.renewal);
    this.renewal = undefined;
    this.writeSoon();
  }

  /** It lets the handlers that were called in this turn get going first. */
  private writeSoon(): void {
    if (this.scheduled || this.claim.size > 0) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      const elapsed = this.postponed > 0 ? undefined : Math.ceil(performance.now() - this.claim.sentAt) + 1;
      this.writing = this.engine.finishBeforeClose(this.writing.then(() => this.write(elapsed)));
    });
  }

  private async write(elapsed: number | undefined): Promise<void> {
    const { consumer, engine, claim } = this;
    const size = claim.batch ? Math.min(1, this.started) : this.started;
    const time = elapsed === undefined ? sql`${now} + ${raw(CLAIM_SLACK)}` : sql`${now} + 1`;
    try {
      await engine.db.query(
        sql`
          INSERT INTO ${consumer.shared('starts')} AS start VALUES (${consumer.id}, ${claim.token}::uuid, ${size}::integer, ${now}, ${time})
          ON CONFLICT (consumer_number, token) DO UPDATE
          SET size = excluded.size, started_by = least(excluded.started_by, start.claimed_at + ${elapsed}::bigint)`,
        { share: 'background' },
      );
      // Others may be waiting for a later time than is now needed.
      if ((this.wasPostponed && elapsed !== undefined) || size === 0)
        engine.wakeups.wake(topics.tasks(consumer));
      this.wasPostponed = elapsed === undefined;
    } catch (error) {
      logFailure(engine.logger, 'Counting handler starts', error);
    }
  }
}
