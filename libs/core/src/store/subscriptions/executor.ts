import { hasCode } from '../../database/connections/failures.js';
import type { DrainOptions, Engine, Runner } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { Condition, Semaphore, settlesWithin } from '../../support/async.js';
import { retryDelay } from '../../support/backoff.js';
import { KanthorQError } from '../../support/errors.js';
import { Loop } from '../../support/loop.js';
import { messageOf, quote } from '../../support/text.js';
import type { Progress, Projector } from '../partitions/projector.js';
import { claimPartitions, MAX_CLAIMS } from './claim-partitions.js';
import type { Declaration } from './declaration.js';
import type { Dispatcher } from './dispatcher.js';
import { Membership } from './membership.js';
import type { SubscriptionSettings } from './options.js';
import type { PartitionClaim } from './partition-claim.js';
import { PartitionRunner } from './partition-runner.js';
import type { Positions } from './positions.js';
import { type Sharing, sharingPollOf } from './sharing.js';
import { AWAITED_FOR } from './waiters.js';

/** What running a subscription takes. */
export interface SubscriptionParts<M> {
  projector: Projector<M>;
  positions: Positions;
  settings: SubscriptionSettings<M>;
  declaration: Declaration<M>;
  dispatcher: Dispatcher<M>;
}

/** How long a partition keeps its turn while others wait for one. */
const TIME_SLICE = 200;
/** How long a stop waits for the database to take its last writes. */
export const FINAL_WRITES = 3000;

export function shutdownError(): KanthorQError {
  return new KanthorQError(
    'SHUTDOWN',
    'The subscription has stopped, and its message will be delivered again.',
  );
}

/** A started subscription: it holds this process's share of the partitions, and wakes them when they grow. */
export class Executor<M> implements Runner {
  readonly kind = 'subscription';
  readonly name: string;
  running = true;
  private readonly engine: Engine;
  private readonly label: string;
  private readonly loop: Loop;
  private readonly membership: Membership<M>;
  private readonly turns: Semaphore;
  private readonly runners = new Set<PartitionRunner>();
  private readonly failures = new WeakMap<PartitionClaim, Error>();
  private readonly changes = new Condition();
  private readonly cleanups: (() => void)[] = [];
  private readonly due = { advance: true, balance: true };
  private progress: Progress = { cursor: 0, head: 0, heads: new Map() };
  private waitingForTurn = 0;
  private resting = false;
  /** Its share of the partitions is being looked at, or is about to be. */
  private unbalanced = true;
  /** The failure at which `onError` has stopped it. */
  private fatal: Error | undefined;
  private joined: Promise<void> | undefined;
  private stopping: Promise<void> | undefined;

  constructor(private readonly parts: SubscriptionParts<M>) {
    this.engine = parts.positions.engine;
    this.name = parts.settings.name;
    this.label = `the subscription ${quote(this.name)}`;
    this.loop = new Loop(`Running ${this.label}`, this.engine.logger, () => this.step());
    this.membership = new Membership(parts.positions, parts.declaration);
    this.turns = new Semaphore(parts.settings.concurrency);
  }

  async start(): Promise<void> {
    const { wakeups, worker } = this.engine;
    const { positions, projector } = this.parts;
    const { stream } = projector.store;
    const balance = (): void => this.schedule('balance');
    this.engine.addRunner(this);
    await (this.joined = this.membership.join());
    if (this.stopping) return;
    this.cleanups.push(
      wakeups.on(topics.events(stream), () => this.advanceUnlessStuck()),
      wakeups.on(positions.partitions.topic, () => this.schedule('advance')),
      wakeups.on(positions.topic, balance),
      wakeups.on(positions.awaitedTopic, () => {
        positions.awaitedUntil = performance.now() + AWAITED_FOR;
        // The move may have come just before the waiter's call.
        positions.announceMove();
      }),
      wakeups.on(topics.workers, balance),
      worker.onRevival(balance),
      sharingPollOf(this.engine).watch({
        positions,
        id: this.membership.id,
        // The answer may be older than a claim, so it is only a reason to look again.
        answer: (sharing) => {
          if (sharing?.cursor !== this.progress.cursor) this.schedule('advance');
          else if (sharing.head !== sharing.cursor) this.advanceUnlessStuck();
          if (!sharing || !this.isBalanced(sharing)) balance();
        },
      }),
    );
    this.loop.start();
  }

  async stop(): Promise<void> {
    await this.halt();
    this.engine.runners.delete(this);
  }

  async drain({ delayed }: DrainOptions): Promise<number> {
    if (this.running) {
      this.note(await this.parts.projector.catchUp());
      for (const runner of this.runners) runner.wake({ retryNow: delayed });
      this.schedule('balance');
      await this.changes.until(
        () => !this.running || (this.resting && [...this.runners].every((runner) => runner.settled)),
      );
    }
    return this.parts.dispatcher.started;
  }

  /** `runOnce` for a subscription that is running: it waits for what has committed by now, and not for what follows. */
  async runOnce(): Promise<void> {
    const progress = await this.parts.projector.catchUp();
    this.note(progress);
    for (const runner of this.runners) runner.wake({ retryNow: true });
    this.schedule('balance');
    const behind = (): PartitionRunner[] =>
      [...this.runners].filter(({ claim }) => claim.stored < (progress.heads.get(claim.partition) ?? 0));
    await this.changes.until(
      () => !this.running || (!this.unbalanced && behind().every((runner) => runner.settled)),
    );
    const failure = behind()
      .map(({ claim }) => this.failures.get(claim))
      .find(Boolean);
    const error = this.fatal ?? failure ?? progress.error ?? (this.running ? undefined : shutdownError());
    if (error) throw error;
  }

  private advanceUnlessStuck(): void {
    if (performance.now() >= this.parts.projector.retryAt) this.schedule('advance');
  }

  private schedule(job: 'advance' | 'balance'): void {
    this.due[job] = true;
    this.resting = false;
    this.unbalanced ||= job === 'balance';
    this.loop.wake();
  }

  private async step(): Promise<number> {
    for (const job of ['advance', 'balance'] as const) {
      if (!this.due[job] || this.stopping) continue;
      this.due[job] = false;
      try {
        if (job === 'advance') this.note(await this.parts.projector.advance());
        else await this.balance();
      } catch (error) {
        this.due[job] = true;
        throw error;
      }
    }
    this.unbalanced = this.due.balance;
    this.resting = !this.due.advance && !this.due.balance;
    this.changes.check();
    return this.resting ? Infinity : 0;
  }

  /** Steps take turns, so this is the latest. It is behind the last one if a failover has lost commits. */
  private note(progress: Progress): void {
    const before = this.progress;
    this.progress = progress;
    if (hasCode(progress.error, 'AGGREGATED_STREAM_NOT_FOUND')) return this.schedule('balance');
    if (progress.error && progress.error.message !== before.error?.message)
      this.engine.logger.error(progress.error.message);
    if (progress.cursor < progress.head && !progress.error) this.schedule('advance');
    if (progress.heads.size !== before.heads.size) this.schedule('balance');
    for (const runner of this.runners) runner.wake();
  }

  private get active(): PartitionRunner[] {
    return [...this.runners].filter((runner) => !runner.retired);
  }

  private lost({ claims }: Sharing): PartitionRunner[] {
    const held = new Set(claims);
    return this.active.filter(
      ({ claim }) => !held.has(`${claim.partition} ${claim.token} ${claim.generation} ${claim.server}`),
    );
  }

  /** Those at rest go first, as they can be handed over at once. One that the others have declined stays. */
  private surplus(share: number): PartitionRunner[] {
    const movable = this.active.filter(({ claim }) => claim.declinedBy.length === 0);
    return movable.toSorted((a, b) => Number(a.resting) - Number(b.resting)).slice(share);
  }

  /** How many more partitions it should claim. It takes those that are offered to it beyond its share. */
  private shortage({ free, offered }: Sharing, share: number): number {
    return Math.min(free, Math.max(share - this.active.length, offered));
  }

  private isBalanced(sharing: Sharing): boolean {
    const share = this.membership.share(sharing);
    if (share === undefined || this.lost(sharing).length > 0) return false;
    return this.surplus(share).length === 0 && this.shortage(sharing, share) === 0;
  }

  private async balance(): Promise<void> {
    const sharing = await this.membership.read();
    for (const { claim } of this.lost(sharing)) claim.lose();
    if (!sharing.exists) {
      this.engine.logger.warn(`The subscription ${quote(this.name)} has been deleted, so it stops.`);
      return void this.halt();
    }
    const share = this.membership.share(sharing);
    if (share === undefined) return this.membership.join();
    for (const runner of this.surplus(share)) void runner.retire();
    const shortage = this.shortage(sharing, share);
    if (shortage === 0 || this.stopping) return;
    const claims = await claimPartitions(this.parts.positions, this.membership.id, shortage);
    for (const claim of claims) await this.run(claim);
    if (claims.length === MAX_CLAIMS) this.schedule('balance');
  }

  private async run(claim: PartitionClaim): Promise<void> {
    if (this.stopping) return claim.release();
    const runner: PartitionRunner = new PartitionRunner(claim, this.label, this.engine.logger, {
      head: () => this.progress.heads.get(claim.partition) ?? 0,
      takeTurn: (goOn) => this.takeTurn(claim, goOn),
      changed: () => {
        if (runner.done && this.runners.delete(runner)) this.schedule('balance');
        this.changes.check();
      },
    });
    this.runners.add(runner);
    runner.start();
  }

  private async takeTurn(claim: PartitionClaim, goOn: () => boolean): Promise<number | undefined> {
    const { dispatcher, settings } = this.parts;
    const { logger } = this.engine;
    this.waitingForTurn++;
    const failure = await this.turns.run(async () => {
      this.waitingForTurn--;
      if (!goOn()) return undefined;
      const first = claim.next;
      const until = performance.now() + TIME_SLICE;
      const hasTime = (): boolean =>
        this.waitingForTurn === 0 || claim.next === first || performance.now() < until;
      return dispatcher.handleBatch(
        claim,
        this.progress.heads.get(claim.partition) ?? 0,
        () => goOn() && hasTime(),
        // Several partitions keep the database busy by themselves. A lone one has room for a second page.
        this.runners.size === 1 && settings.concurrency > 1,
      );
    });
    this.changes.check();
    if (!failure) return undefined;
    this.failures.set(claim, failure.error);
    if (failure.action === 'stop') {
      logger.error(`${failure.error.message} It has stopped, as onError asked.`);
      this.fatal ??= failure.error;
      void this.halt();
      return undefined;
    }
    // Attempts 1, 2, 4, 8 and so on, so that a short backoff does not flood the log.
    if (Number.isInteger(Math.log2(claim.failures))) logger.error(failure.error.message);
    return retryDelay(settings.backoff, claim.failures, failure.thrown, (problem) =>
      logger.error(`The backoff of ${this.label} failed, so the default applies: ${messageOf(problem)}`),
    );
  }

  /** It stays among the engine's runners, so that a health check can see that it has stopped by itself. */
  private halt(): Promise<void> {
    return (this.stopping ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    this.running = false;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    const left = Promise.allSettled([this.joined, this.loop.stop()]).then(() => this.membership.leave());
    const runners = [...this.runners];
    await settlesWithin(
      Promise.all(runners.map((runner) => runner.retire())),
      this.engine.settings.shutdownTimeout,
    );
    for (const { claim, done } of runners) if (!done) claim.end(shutdownError());
    await settlesWithin(Promise.all([left, ...runners.map(({ claim }) => claim.release())]), FINAL_WRITES);
    this.changes.check();
  }
}
