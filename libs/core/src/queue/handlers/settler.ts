import { SqlState, sqlState } from '../../database/connections/failures.js';
import { type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { Loop } from '../../support/loop.js';
import { quote } from '../../support/text.js';
import type { Claim } from '../claims/claim-runner.js';
import type { WorkSources } from '../claims/work-sources.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { closeClaims } from '../tasks/open-claims.js';
import { type ReportedTask, reportOutcome } from '../tasks/report-outcome.js';
import {
  COMPLETE,
  completeTasks,
  type Outcome,
  type SettledRow,
  settleTasks,
  type Standing,
  type StandingRow,
  standings,
} from '../tasks/settle-tasks.js';
import { type TaskResult, writeResults } from '../tasks/task-details.js';
import { isAwaited } from '../tasks/task-waiters.js';
import { TaskState } from '../tasks/task.js';

/** What the settler needs of a delivery. */
export interface Settled extends ReportedTask {
  readonly claim: Claim;
  readonly holdsKey: boolean;
}

export interface Settlement {
  delivery: Settled;
  outcome: Outcome;
  result?: TaskResult;
  /** The app's transaction has written `outcome`, so it is only checked. If it has been undone, this is stored instead. */
  ifUndone?: () => Outcome;
  /** If the row turns out to be settled, this is what it was settled with: by an earlier try, or by the app's transaction. */
  earlier?: Outcome;
  /** Told whether the outcome stands. */
  done?: (stands: boolean) => void;
}

/** Settlements of one claim that one statement can serve. */
interface Group {
  kind: 'complete' | 'settle' | 'check';
  claim: Claim;
  settlements: Settlement[];
}

const MAX_BATCH = 2000;
/** The wait before trying again a row that a transaction has locked. */
const LOCKED_PAUSE = 100;
/** While they keep coming, outcomes that are only to be checked gather for this long. */
const CHECK_PAUSE = 20;

/** Stores a subscriber's outcomes in batches, and keeps trying while the database is away. */
export class Settler {
  /** Outcomes that are not stored yet. */
  unstored = 0;
  private following = 0;
  private queue: Settlement[] = [];
  /** Closed along with the next batch. */
  private readonly finishedClaims: Claim[] = [];
  private readonly awaited: Sql;
  private readonly loop: Loop;
  private gathersUntil = 0;
  private stopped = false;

  constructor(
    readonly engine: Engine,
    readonly consumer: ConsumerRef,
    private readonly sources: WorkSources,
    private readonly onProgress: () => void,
  ) {
    this.awaited = sql`SELECT WHERE ${isAwaited(consumer)}`;
    this.loop = new Loop(`Storing the outcomes of ${quote(consumer.name)}`, engine.logger, () =>
      this.flush(),
    );
    this.loop.start();
  }

  get idle(): boolean {
    return this.unstored === 0 && this.following === 0;
  }

  add(settlement: Settlement): void {
    this.unstored++;
    if (this.stopped) this.conclude(settlement, undefined);
    else if (this.queue.push(settlement) === 1) this.loop.wake();
  }

  /** Counts as busy until `work`, which never rejects, has added its settlement or written what it has to. */
  follow(work: Promise<unknown>): void {
    this.following++;
    void work.finally(() => {
      this.following--;
      if (this.idle) this.onProgress();
    });
  }

  /** What is still unstored returns to other workers when this one's claims lapse. */
  stop(): void {
    this.stopped = true;
    void this.loop
      .stop()
      .then(() => this.queue.splice(0).forEach((settlement) => this.conclude(settlement, undefined)));
  }

  private async flush(): Promise<number> {
    if (this.queue.length === 0) return Infinity;
    // Lets the handlers that are about to end join in.
    const gathers = performance.now() < this.gathersUntil && this.queue.every(mayWait);
    await new Promise((resolve) => (gathers ? setTimeout(resolve, CHECK_PAUSE) : setImmediate(resolve)));
    const batch = this.queue.splice(0, MAX_BATCH);
    const { unwritten, awaited } = await this.store(batch).catch((error: unknown) => {
      if (sqlState(error) === SqlState.undefinedTable)
        return {
          unwritten: new Map(batch.map((settlement) => [settlement, 'lost' as const])),
          awaited: false,
        };
      for (const settlement of batch) settlement.earlier ??= settlement.outcome;
      this.queue = [...batch, ...this.queue];
      throw error;
    });

    const wakes = new Set<string>(awaited ? [topics.ended(this.consumer)] : []);
    for (const settlement of batch) {
      const standing = unwritten.get(settlement);
      if (standing === 'held') this.tryAgain(settlement);
      else this.conclude(settlement, standing ? outcomeOf(settlement, standing) : settlement.outcome, wakes);
    }
    this.gathersUntil = awaited ? 0 : performance.now() + CHECK_PAUSE;
    for (const topic of wakes) this.engine.wakeups.wake(topic);
    this.onProgress();
    return 0;
  }

  /** Returns the standing of each task that it did not write. */
  private async store(
    batch: Settlement[],
  ): Promise<{ unwritten: Map<Settlement, Standing>; awaited: boolean }> {
    const { consumer } = this;
    const { db } = this.engine;
    const groups = groupByStatement(batch);
    const statements = groups.map((group) => this.statement(group));
    for (const { claim, settlements } of groups) {
      const results = settlements.flatMap(({ result }) => result ?? []);
      if (results.length > 0) statements.push(writeResults(consumer, results, claim.token));
    }
    if (this.finishedClaims.length > 0) statements.push(closeClaims(consumer, this.finishedClaims.splice(0)));
    const results = await db.transaction<unknown[]>(statements, { share: 'background', after: this.awaited });

    const unwritten = new Map<Settlement, Standing>();
    for (const [index, { kind, claim, settlements }] of groups.entries()) {
      let [rows, missed] = [results[index]?.rows ?? [], settlements];
      if (kind !== 'check') {
        missed = ((rows[0] as SettledRow).refused ?? []).flatMap((place) => settlements[place] ?? []);
        if (missed.length === 0) continue;
        rows = await db.query(standings(consumer, claim.token, idsOf(missed)), { share: 'background' });
      }
      const found = new Map((rows as StandingRow[]).map(({ id, standing }) => [id, standing]));
      for (const settlement of missed)
        unwritten.set(settlement, found.get(settlement.delivery.eventId) ?? 'lost');
    }
    return { unwritten, awaited: (results.at(-1)?.count ?? 0) > 0 };
  }

  private statement({ kind, claim, settlements }: Group): Sql {
    if (kind === 'check') return standings(this.consumer, claim.token, idsOf(settlements));
    if (kind === 'complete') return completeTasks(this.consumer, claim, idsOf(settlements));
    return settleTasks(
      this.consumer,
      claim,
      new Map(settlements.map(({ delivery, outcome }) => [delivery.eventId, outcome])),
    );
  }

  /** The task is still Running: the app's transaction has been undone, or has the row locked. */
  private tryAgain(settlement: Settlement): void {
    const { delivery, outcome, ifUndone } = settlement;
    this.unstored--;
    if (ifUndone) return this.add({ delivery, outcome: ifUndone(), earlier: outcome });
    this.follow(new Promise((resolve) => setTimeout(() => resolve(this.add(settlement)), LOCKED_PAUSE)));
  }

  /** `outcome` is what now stands, if this worker stored anything. It adds to `wakes` whom that concerns. */
  private conclude({ delivery, done }: Settlement, outcome: Outcome | undefined, wakes?: Set<string>): void {
    const { consumer, sources } = this;
    const { claim, holdsKey } = delivery;
    this.unstored--;
    if (claim.isolated) this.engine.worker.holdsIsolated = false;
    done?.(outcome !== undefined);
    if (!outcome) return;
    if (++claim.settled === claim.size) this.finishedClaims.push(claim);
    if (holdsKey) sources.expect('keys');
    reportOutcome(this.engine, consumer, delivery, outcome);
    if (RUNS_AGAIN.has(outcome.state) || claim.counted || (holdsKey && !sources.has('keys')))
      wakes?.add(topics.tasks(consumer));
    if (outcome.state === TaskState.Discarded) wakes?.add(topics.events(consumer.letterStream));
  }
}

const RUNS_AGAIN = new Set([TaskState.Available, TaskState.Retryable, TaskState.Running]);

function outcomeOf(
  { outcome, ifUndone, earlier }: Settlement,
  standing: 'settled' | 'lost',
): Outcome | undefined {
  if (standing === 'settled') return ifUndone ? outcome : earlier;
  // A task that was nacked may have been claimed again by now.
  return ifUndone && RUNS_AGAIN.has(outcome.state) ? outcome : undefined;
}

function mayWait({ ifUndone, delivery }: Settlement): boolean {
  return ifUndone !== undefined && !delivery.holdsKey && !delivery.claim.counted && !delivery.claim.isolated;
}

function idsOf(settlements: Settlement[]): string[] {
  return settlements.map(({ delivery }) => delivery.eventId);
}

function groupByStatement(batch: Settlement[]): Group[] {
  const kinds: Record<Group['kind'], Map<Claim, Settlement[]>> = {
    complete: new Map(),
    settle: new Map(),
    check: new Map(),
  };
  for (const settlement of batch) {
    const groups =
      kinds[settlement.ifUndone ? 'check' : settlement.outcome === COMPLETE ? 'complete' : 'settle'];
    const { claim } = settlement.delivery;
    if (!groups.get(claim)?.push(settlement)) groups.set(claim, [settlement]);
  }
  return (['complete', 'settle', 'check'] as const).flatMap((kind) =>
    [...kinds[kind]].map(([claim, settlements]) => ({ kind, claim, settlements })),
  );
}
