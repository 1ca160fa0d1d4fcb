import type { Agenda } from '../claims/agenda.js';
import type { Claim } from '../claims/claimer.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { CallerTransaction } from '../database/caller-transaction.js';
import { SqlState, sqlState } from '../database/failures.js';
import type { Sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { Loop } from '../support/loop.js';
import { quote } from '../support/text.js';
import { closeClaims } from '../tasks/open-claims.js';
import { reportOutcome } from '../tasks/report-outcome.js';
import {
  COMPLETE,
  completeTasks,
  type Outcome,
  settledEarlier,
  type SettledRow,
  settleTasks,
} from '../tasks/settle-tasks.js';
import { TaskState } from '../tasks/task.js';
import { topics } from '../wakeups/topics.js';
import type { Delivery } from './delivery.js';

export interface Settlement {
  delivery: Delivery;
  outcome: Outcome;
  /** If the row turns out not to be Running, this is what the app's transaction made of it. */
  otherwise?: Outcome;
  /** Told whether the claim still held. */
  done?: (held: boolean) => void;
  /** An earlier try may have stored it. */
  repeated?: boolean;
}

/** Settlements of one claim that one statement can store. */
interface Group {
  claim: Claim;
  settlements: Settlement[];
}

const MAX_BATCH = 2000;

/** Stores a subscriber's outcomes in batches, and keeps trying while the database is away. */
export class Settler {
  /** Outcomes that are not stored yet. */
  unstored = 0;
  private following = 0;
  private queue: Settlement[] = [];
  /** Closed along with the next batch. */
  private readonly finishedClaims: Claim[] = [];
  private readonly loop: Loop;
  private stopped = false;

  constructor(
    readonly engine: Engine,
    readonly consumer: ConsumerRef,
    private readonly agenda: Agenda,
    private readonly onProgress: () => void,
  ) {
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
    if (this.stopped) this.conclude(settlement, false);
    else if (this.queue.push(settlement) === 1) this.loop.wake();
  }

  /** Counts as busy until `work` has added its settlement. */
  follow(work: Promise<void>): void {
    this.following++;
    void work.finally(() => this.following--);
  }

  /** Whether the claim still held. */
  async settleIn(tx: CallerTransaction, settlement: Settlement): Promise<boolean> {
    const statement = this.statement({ claim: settlement.delivery.claim, settlements: [settlement] });
    const [{ rows }] = await tx.run<[SettledRow]>([statement]);
    return rows[0]?.refused === null;
  }

  /** What is still unstored returns to other workers when this one's claims lapse. */
  stop(): void {
    this.stopped = true;
    void this.loop
      .stop()
      .then(() => this.queue.splice(0).forEach((settlement) => this.conclude(settlement, false)));
  }

  private async flush(): Promise<number> {
    if (this.queue.length === 0) return Infinity;
    // Lets the handlers that are about to end join in.
    await new Promise((resolve) => setImmediate(resolve));
    const batch = this.queue.splice(0, MAX_BATCH);
    let refused: Set<Settlement>;
    try {
      refused = await this.store(batch);
    } catch (error) {
      if (sqlState(error) !== SqlState.undefinedTable) {
        for (const settlement of batch) settlement.repeated = true;
        this.queue = [...batch, ...this.queue];
        throw error;
      }
      refused = new Set(batch);
    }
    let othersCare = false;
    for (const settlement of batch)
      othersCare = this.conclude(settlement, !refused.has(settlement)) || othersCare;
    if (othersCare) this.engine.wakeups.wake(topics.tasks(this.consumer));
    this.onProgress();
    return 0;
  }

  /** Returns the settlements whose claim no longer held. */
  private async store(batch: Settlement[]): Promise<Set<Settlement>> {
    const { db } = this.engine;
    const groups = groupByStatement(batch);
    const statements = groups.map((group) => this.statement(group));
    if (this.finishedClaims.length > 0)
      statements.push(closeClaims(this.consumer, this.finishedClaims.splice(0)));
    const results = await db.transaction<SettledRow[]>(statements, { lane: 'background' });
    const refused = new Set<Settlement>();
    for (const [index, { claim, settlements }] of groups.entries()) {
      const missed = (results[index]?.rows[0]?.refused ?? []).flatMap((place) => settlements[place] ?? []);
      const doubtful = missed
        .filter(({ repeated, otherwise }) => repeated && !otherwise)
        .map(({ delivery }) => delivery.eventId);
      const earlier =
        doubtful.length === 0
          ? []
          : await db.query<{ event_id: string }>(settledEarlier(this.consumer, claim.token, doubtful), {
              lane: 'background',
            });
      const stored = new Set(earlier.map((row) => row.event_id));
      for (const settlement of missed) if (!stored.has(settlement.delivery.eventId)) refused.add(settlement);
    }
    return refused;
  }

  private statement({ claim, settlements }: Group): Sql {
    if (settlements[0]?.outcome === COMPLETE) {
      return completeTasks(
        this.consumer,
        claim,
        settlements.map(({ delivery }) => delivery.eventId),
      );
    }
    return settleTasks(
      this.consumer,
      claim,
      new Map(settlements.map(({ delivery, outcome }) => [delivery.eventId, outcome])),
    );
  }

  /** Returns whether the task is to run again, perhaps in another subscriber. */
  private conclude({ delivery, outcome: wanted, otherwise, done }: Settlement, held: boolean): boolean {
    this.unstored--;
    const { claim } = delivery;
    if (held && ++claim.settled === claim.size) this.finishedClaims.push(claim);
    if (claim.suspect) this.engine.worker.holdsSuspect = false;
    done?.(held);
    const outcome = held ? wanted : otherwise;
    if (!outcome) return false;
    if (delivery.task.keyTurn) this.agenda.expect('keys');
    reportOutcome(this.engine, this.consumer, delivery.task, outcome);
    return RUNS_AGAIN.has(outcome.state) || (delivery.task.keyTurn !== undefined && !this.agenda.has('keys'));
  }
}

const RUNS_AGAIN = new Set([TaskState.Available, TaskState.Retryable, TaskState.Running]);

function groupByStatement(batch: Settlement[]): Group[] {
  const completed = new Map<Claim, Settlement[]>();
  const others = new Map<Claim, Settlement[]>();
  for (const settlement of batch) {
    const groups = settlement.outcome === COMPLETE ? completed : others;
    const { claim } = settlement.delivery;
    if (!groups.get(claim)?.push(settlement)) groups.set(claim, [settlement]);
  }
  return [...completed, ...others].map(([claim, settlements]) => ({ claim, settlements }));
}
