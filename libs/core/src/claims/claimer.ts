import { randomUUID } from 'node:crypto';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { consumerNotFound } from '../consumers/consumer-registry.js';
import { SqlState, sqlState } from '../database/failures.js';
import type { Engine } from '../engine.js';
import type { SubscriberSettings } from '../subscribers/subscribe-options.js';
import { reportOutcome } from '../tasks/report-outcome.js';
import { extendClaim, type Fence, releaseClaim, type SettledRow } from '../tasks/settle-tasks.js';
import { SWEEP_BATCH, type SweepRow, sweepTasks, WORKER_LOST } from '../tasks/sweep-tasks.js';
import { TaskState, toFailure } from '../tasks/task.js';
import { topics } from '../wakeups/topics.js';
import type { Agenda, Source } from './agenda.js';
import { CLAIM_SLACK, MAX_WAIT } from './claim-request.js';
import {
  abandonedTrip,
  type ClaimTrip,
  dueTrip,
  keysTrip,
  logTrip,
  type TermsRow,
} from './claim-statements.js';
import type { ClaimedRow } from './fetch-claim.js';
import { LogReader } from './log-reader.js';
import type { PullRequest, PullRow } from './pull-events.js';

/** The terms on which tasks were claimed. */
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
  /** Its one task has outlived a worker, and `worker.holdsSuspect` is set until it is settled. */
  suspect: boolean;
}

export interface Claimed {
  claim: Claim;
  rows: ClaimedRow[];
}

/** The wait before looking again at work that is there but could not be had. */
const BUSY_PAUSE = 20;

/** Claims tasks for one subscriber, and keeps its agenda up to date with what it learns. */
export class Claimer {
  private readonly log: LogReader;
  /** Claims whose answer never came. They may have committed. */
  private readonly unanswered = new Set<string>();
  private ordered: boolean;
  /** No task waited for the keys that were last freed. While that lasts, pulls see to them, which saves a commit. */
  private keysIdle = false;
  /** The claim under way. The statements are built once, and read their parameters from here. */
  private readonly current = { token: '', limit: 0, bytes: 0, width: 0, minimum: 0 };
  private readonly request: Omit<PullRequest, 'ordered'>;
  private readonly trips = new Map<string, ClaimTrip>();

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    settings: SubscriberSettings,
    private readonly agenda: Agenda,
  ) {
    this.log = new LogReader(agenda, settings.waitingTime);
    this.ordered = settings.stated.ordered !== undefined;
    const { current } = this;
    this.request = {
      consumer,
      filter: settings.filter,
      workerId: engine.worker.id,
      token: () => current.token,
      limit: () => current.limit,
      bytes: () => current.bytes,
      width: () => current.width,
      minimum: () => current.minimum,
    };
  }

  async claim(
    source: Source,
    room: { limit: number; bytes: number },
    hurry: boolean,
  ): Promise<Claimed | undefined> {
    Object.assign(this.current, room, { token: randomUUID() });
    try {
      await this.engine.worker.ensureAlive();
      switch (source) {
        case 'log':
          return !hurry && this.log.givesWay() ? undefined : await this.fromLog(hurry);
        case 'keys':
          if (!this.keysIdle || !this.agenda.take('log')) return await this.fromFreedKeys();
          return await this.fromLog(hurry, true);
        case 'available':
        case 'retryable':
          return await this.fromDue(source);
        case 'timedOut':
          return await this.fromAbandoned(source);
        case 'suspect':
          return await this.oneSuspect();
        case 'lapsed':
          return await this.sweep();
      }
    } catch (error) {
      this.agenda.expect(source);
      if (source === 'keys') this.agenda.expect('log');
      throw error;
    }
  }

  /** The lock makes it wait for a claim that the server is still working on. */
  async releaseUnanswered(): Promise<void> {
    const { consumer, engine } = this;
    for (const token of this.unanswered) {
      const [, released] = await engine.db.transaction([consumer.lock, releaseClaim(consumer, token)], {
        lane: 'background',
      });
      this.unanswered.delete(token);
      if (released?.count) engine.wakeups.wake(topics.tasks(consumer));
    }
  }

  private async fromLog(hurry: boolean, forgetting = false): Promise<Claimed | undefined> {
    const { current, ordered } = this;
    const clearing = this.log.clearsOldTasks;
    Object.assign(current, this.log.shape(current.limit, hurry));
    try {
      const { claimed, answers } = await this.run(`log ${ordered} ${clearing} ${forgetting}`, () =>
        logTrip({ ...this.request, ordered }, { clearing, forgetting }),
      );
      const pull = answers.at(-1) as PullRow | undefined;
      const removed = clearing && (answers[0] as { removed: number }).removed > 0;
      if (clearing) this.log.noteCollision(removed);
      const awaited = forgetting && (answers.at(-2) as { more: boolean }).more;
      if (awaited) this.keysIdle = false;
      if (removed || awaited) this.agenda.expect('keys');
      if (claimed && !pull) this.agenda.expect('log');
      if (!claimed || !pull) return claimed;

      this.log.notePull(current, pull, claimed.rows.length);
      if (pull.due_in !== null) this.announceAvailable(pull.due_in);
      return claimed;
    } catch (error) {
      if (sqlState(error) !== SqlState.uniqueViolation) throw error;
      this.log.noteCollision(true);
      if (forgetting) this.agenda.expect('keys');
      this.agenda.expect('log');
      return undefined;
    }
  }

  private async fromFreedKeys(): Promise<Claimed | undefined> {
    const { claimed, answers } = await this.run('keys', () => keysTrip(this.request));
    const [{ left }, { more }] = answers as [{ left: boolean }, { more: boolean }];
    const count = claimed?.rows.length ?? 0;
    this.keysIdle = count === 0 && !left;
    this.log.noteAdvance(count);
    if (claimed && more) this.agenda.expect('keys');
    if (left) this.announceAvailable(0);
    return claimed;
  }

  private async fromDue(source: 'available' | 'retryable'): Promise<Claimed | undefined> {
    const { claimed, answers } = await this.run(source, () => dueTrip(this.request, source));
    const [{ joined }, { next }] = answers as [{ joined: number }, { next: number | null }];
    if (claimed)
      this.agenda.expect(source, next === 0 && claimed.rows.length + joined === 0 ? BUSY_PAUSE : next);
    return claimed;
  }

  private async fromAbandoned(source: 'timedOut' | 'suspect'): Promise<Claimed | undefined> {
    const { claimed, answers } = await this.run(source, () =>
      abandonedTrip(this.request, source === 'suspect'),
    );
    if (claimed && (answers[1] as { more: boolean }).more)
      this.agenda.expect(source, claimed.rows.length > 0 ? 0 : BUSY_PAUSE);
    return claimed;
  }

  private async oneSuspect(): Promise<Claimed | undefined> {
    const { worker } = this.engine;
    if (worker.holdsSuspect) {
      this.agenda.expect('suspect', BUSY_PAUSE / 4);
      return undefined;
    }
    let claimed: Claimed | undefined;
    worker.holdsSuspect = true;
    try {
      this.current.limit = 1;
      claimed = await this.fromAbandoned('suspect');
      if (claimed) claimed.claim.suspect = true;
      return claimed;
    } finally {
      worker.holdsSuspect = (claimed?.rows.length ?? 0) > 0;
    }
  }

  private async sweep(): Promise<undefined> {
    const { consumer, engine } = this;
    const [row] = await engine.db.query<SweepRow>(sweepTasks(consumer, engine.worker), {
      lane: 'background',
    });
    if (row?.swept) engine.wakeups.wake(topics.control(consumer));
    if (row?.swept === SWEEP_BATCH) this.agenda.expect('lapsed');
    const outcome = { state: TaskState.Discarded, error: toFailure(WORKER_LOST) };
    for (const task of row?.discarded ?? []) reportOutcome(engine, consumer, task, outcome);
    return undefined;
  }

  /** Others are told too: the task may be theirs, or this process may be busy or gone when it is due. */
  private announceAvailable(delay: number): void {
    this.agenda.expect('available', delay);
    this.engine.wakeups.wakeOthers(topics.tasks(this.consumer));
    if (delay <= 0) this.engine.wakeups.wakeHere(topics.tasks(this.consumer));
  }

  /** `claimed` is undefined while the consumer is paused. */
  private async run(
    name: string,
    build: () => ClaimTrip,
  ): Promise<{ claimed: Claimed | undefined; answers: unknown[] }> {
    const { consumer } = this;
    const { token } = this.current;
    const trip = this.trips.get(name) ?? build();
    this.trips.set(name, trip);
    const sentAt = performance.now();
    this.unanswered.add(token);
    const [, termsResult, ...results] = await this.engine.db.transaction<unknown[]>(trip.statements, {
      lane: 'background',
      after: trip.fetch,
    });
    const terms = termsResult?.rows[0] as TermsRow | undefined;
    if (!terms) throw consumerNotFound(consumer.name);
    const rows = await this.confirm(token, results.pop()?.rows as ClaimedRow[], terms, sentAt);
    this.unanswered.delete(token);

    const answers = results.map((result) => result.rows[0] as { now?: number } | undefined);
    this.ordered = terms.ordered !== null;
    if (terms.paused) return { claimed: undefined, answers };
    if (terms.unsequenced) this.agenda.expect('log');
    const claim: Claim = {
      token,
      ordered: terms.ordered,
      keyed: rows.some((row) => row.holds_key ?? (terms.ordered !== null && row.key !== null)),
      size: rows.length,
      settled: 0,
      attemptMax: terms.attempt_max,
      visibilityTimeout: terms.visibility_timeout,
      claimedAt: answers.find((answer) => answer?.now !== undefined)?.now ?? 0,
      receivedAt: performance.now(),
      suspect: false,
    };
    return { claimed: { claim, rows }, answers };
  }

  /** A slow answer has used up the claim's slack. If this process was frozen meanwhile, the claim may be gone. */
  private async confirm(
    token: string,
    rows: ClaimedRow[],
    terms: TermsRow,
    sentAt: number,
  ): Promise<ClaimedRow[]> {
    for (let tries = 0; tries < 3 && rows.length > 0 && performance.now() - sentAt > MAX_WAIT; tries++) {
      sentAt = performance.now();
      const duration = terms.visibility_timeout + CLAIM_SLACK;
      const extend = extendClaim(
        this.consumer,
        token,
        duration,
        rows.map(({ id }) => id),
      );
      const [answer] = await this.engine.db.query<SettledRow>(extend, { lane: 'urgent' });
      const refused = new Set(answer?.refused);
      rows = rows.filter((_, index) => !refused.has(index));
    }
    return rows;
  }
}
