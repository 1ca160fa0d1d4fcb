import type { RunOptions } from '../../database/connections/database.js';

import { type Answers, runNamed, type Statements } from '../../database/named-statements.js';
import { type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { consumerNotFound } from '../consumers/consumer-registry.js';
import { claimWith } from '../tasks/open-claims.js';
import { type AppliedRow, applyPending } from '../tasks/pending-changes.js';
import {
  extendClaim,
  type Fence,
  releaseClaim,
  type SettledRow,
  type StandingRow,
  standings,
} from '../tasks/settle-tasks.js';
import { CLAIM_SLACK, type ClaimRow, MAX_WAIT } from './claim-request.js';
import { type ClaimShape, isSameVersion, readSettings, type SettingsRow } from './claim-shape.js';
import type { ClaimedRow } from './fetch-claim.js';
import { fetchReadable, isUnreadable, mayHaveGarbledId } from './fetch-readable.js';
import type { PullRow } from './pull-events.js';
import { ClaimStarts } from './rate-limit.js';

/** Some tasks that one worker holds, and the settings under which it claimed them. */
export interface Claim extends Fence {
  /** How many tasks it took, and how many of them this worker has settled. */
  size: number;
  settled: number;
  attemptMax: number;
  visibilityTimeout: number;
  /** By the database's clock. */
  claimedAt: number;
  /** By this process's monotonic clock. */
  receivedAt: number;
  /** Its one task runs in isolation, and `worker.holdsIsolated` is set until it is settled. */
  isolated: boolean;
  /** Each of its tasks takes a place that others may be waiting for. */
  counted: boolean;
  /** Set under a rate limit. */
  starts: ClaimStarts | undefined;
}

export interface Claimed {
  claim: Claim;
  rows: ClaimedRow[];
}

/** What one transaction runs after it has locked the consumer and read its settings, and what fetches its tasks after the commit. */
export interface ClaimPlan<Steps extends Statements> {
  sequence?: Sql;
  steps: Steps;
  fetch: Sql;
}

/** The steps that this file reads. `claim` or else `pull` takes the tasks. */
interface KnownSteps {
  claim?: ClaimRow;
  pull?: PullRow;
}

/** Runs claims, each in one round trip, and sees to what may have gone wrong between a claim and its handlers. */
export class ClaimRunner {
  /** What the latest claim found. */
  shape: ClaimShape | undefined;
  /** Claims whose answer never came. They may have committed. */
  private readonly unanswered = new Set<string>();
  private readonly settingsStatements = new WeakMap<object, Sql>();

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    private readonly batch: boolean,
  ) {}

  async readShape(): Promise<ClaimShape> {
    const [settings] = await this.engine.db.query<SettingsRow>(readSettings(this.consumer), {
      share: 'background',
    });
    if (!settings) throw consumerNotFound(this.consumer.name);
    return (this.shape = settings);
  }

  /** It gives 'paused', or 'outdated' if the plan was made for another shape. Then it has done nothing. */
  async run<Steps extends Statements>(
    plan: ClaimPlan<Steps>,
    token: string,
    options?: RunOptions,
  ): Promise<(Claimed & { answers: Answers<Steps>; unsequenced: boolean }) | 'paused' | 'outdated'> {
    const { consumer, engine, shape } = this;
    const reading = this.settingsStatements.get(plan) ?? readSettings(consumer, plan.sequence);
    this.settingsStatements.set(plan, reading);
    const sentAt = performance.now();
    this.unanswered.add(token);
    const steps = { lock: consumer.lock, settings: reading, ...plan.steps };
    const answered = await runNamed(engine.db, steps, {
      share: 'background',
      after: plan.fetch,
      ...options,
    }).catch(async (error: unknown) => {
      // If it was the fetch that failed, the events at fault are discarded, and the others handed back.
      if (!isUnreadable(error) || (await fetchReadable(engine, consumer, token)).discarded === 0) throw error;
    });
    if (!answered) return 'outdated';
    const { answers, after } = answered;
    const settings = answers.settings as SettingsRow | undefined;
    if (!settings) throw consumerNotFound(consumer.name);
    this.shape = settings;
    if (settings.paused || !shape || !isSameVersion(shape, settings)) {
      this.unanswered.delete(token);
      return settings.paused ? 'paused' : 'outdated';
    }

    let rows = after as ClaimedRow[];
    const size = rows.length;
    if (rows.some(mayHaveGarbledId)) ({ rows } = await fetchReadable(engine, consumer, token));
    const { claim: claimRow, pull } = answers as KnownSteps;
    if ((claimRow ?? pull)?.pending) rows = await this.applyPending(token, rows, pull);
    rows = await this.confirm(token, rows, settings, sentAt);
    this.unanswered.delete(token);

    const { ordered, limits } = settings;
    const starts =
      limits.rateLimit && size + rows.length > 0
        ? new ClaimStarts(engine, consumer, { token, sentAt, batch: this.batch, size: rows.length })
        : undefined;
    if (rows.length === 0) starts?.note(false);
    const claim: Claim = {
      token,
      ordered,
      keyed: rows.some((row) => row.holds_key ?? (ordered !== null && row.key !== null)),
      size: rows.length,
      settled: 0,
      attemptMax: settings.attempt_max,
      visibilityTimeout: settings.visibility_timeout,
      claimedAt: (claimRow ?? pull)?.now ?? 0,
      receivedAt: performance.now(),
      isolated: false,
      counted: limits.globalConcurrency !== undefined,
      starts,
    };
    return { claim, rows, answers, unsequenced: settings.unsequenced === true };
  }

  /** The lock makes it wait for a claim that the server is still working on. */
  async releaseUnanswered(): Promise<void> {
    const { consumer, engine } = this;
    for (const token of this.unanswered) {
      const [, released] = await engine.db.transaction([consumer.lock, releaseClaim(consumer, token)], {
        share: 'background',
      });
      this.unanswered.delete(token);
      if (released?.count) engine.wakeups.wake(topics.tasks(consumer));
    }
  }

  /** Applies the changes that were waiting for these tasks, and returns the rows that may still run. */
  private async applyPending(
    token: string,
    rows: ClaimedRow[],
    pull: PullRow | undefined,
  ): Promise<ClaimedRow[]> {
    const { consumer, engine } = this;
    if (rows.length === 0 && !pull?.resting) return rows;
    const claimed = sql`
      ctid = ANY (ARRAY(
        SELECT note.ctid FROM unnest((SELECT seqs FROM ${claimWith(consumer, token)})) taken,
          LATERAL (SELECT ctid FROM ${consumer.own('pending_changes')} AND seq = taken OFFSET 0) note
        UNION ALL
        SELECT ctid FROM ${consumer.own('pending_changes')} AND seq BETWEEN ${pull?.lowest}::bigint AND ${pull?.highest}::bigint))`;
    const ids = rows.map(({ id }) => id);
    const [, applied, standing] = await engine.db.transaction<[unknown, AppliedRow, StandingRow]>(
      [consumer.lock, applyPending(consumer, claimed, token)],
      { share: 'background', after: standings(consumer, token, ids) },
    );
    if (applied.rows[0]?.applied) engine.wakeups.wake(topics.control(consumer));
    const held = new Set(standing.rows.filter((row) => row.standing === 'held').map(({ id }) => id));
    return rows.filter(({ id }) => held.has(id));
  }

  /** A slow answer has used up the claim's slack. If this process was frozen meanwhile, the claim may be gone. */
  private async confirm(
    token: string,
    rows: ClaimedRow[],
    settings: SettingsRow,
    sentAt: number,
  ): Promise<ClaimedRow[]> {
    for (let tries = 0; tries < 3 && rows.length > 0 && performance.now() - sentAt > MAX_WAIT; tries++) {
      sentAt = performance.now();
      const ids = rows.map(({ id }) => id);
      const extend = extendClaim(this.consumer, token, settings.visibility_timeout + CLAIM_SLACK, ids);
      const [answer] = await this.engine.db.query<SettledRow>(extend, { share: 'urgent' });
      const refused = new Set(answer?.refused);
      rows = rows.filter((_, index) => !refused.has(index));
    }
    return rows;
  }
}
