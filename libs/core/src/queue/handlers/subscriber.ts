import type { Sql } from '../../database/sql.js';
import { noteFirstLook, watchConsumer } from './consumer-watch.js';
import { randomUUID } from 'node:crypto';
import { hasCode, SqlState, sqlState } from '../../database/connections/failures.js';
import type { DrainOptions, Engine, Runner } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { Condition, settlesWithin } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { toFailure } from '../../support/failure.js';
import { Loop } from '../../support/loop.js';
import { quote } from '../../support/text.js';
import type { Claimed } from '../claims/claim-runner.js';
import type { TaskSource } from '../claims/claim-within-limits.js';
import { Claimer } from '../claims/claimer.js';
import { withinLimits } from '../claims/rate-limit.js';
import { findWork, type FoundWork } from '../claims/find-work.js';
import { WorkSources, type Source } from '../claims/work-sources.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { consumerNotFound } from '../consumers/consumer-registry.js';
import type { SubscriberSettings } from '../consumers/subscribe-options.js';
import { EVENT_DELETED, makeDue } from '../tasks/change-tasks.js';
import { heldTasks } from '../tasks/settle-tasks.js';
import { TaskState } from '../tasks/task.js';
import { declareConsumer, endDeclaration } from './declare-consumer.js';
import { Delivery } from './delivery.js';
import { HandlerPool } from './handler-pool.js';
import { invoker } from './invoke-handler.js';
import type { BatchHandler, Handler } from './message.js';
import { Settler } from './settler.js';

export interface Subscriber {
  readonly consumer: string;
  /** Begins to handle events. Only needed after `autoStart: false`. */
  start(): void;
  /**
   * Stops pulling, hands unstarted tasks back, and lets running handlers finish. At `shutdownTimeout` it
   * aborts them and releases their tasks. A handler must not await it, as it would wait for itself.
   */
  stop(): Promise<void>;
}

type Preparation = 'declare' | 'verify' | 'findWork';

/** How long a stop waits for the database to take its last writes. */
const FINAL_WRITES = 3000;

/** Claims tasks whenever its list of sources has work and its pool has room. */
export class RunningSubscriber implements Runner {
  readonly kind = 'consumer';
  readonly name: string;
  running = false;
  private readonly declaration = randomUUID();
  private readonly loop: Loop;
  private readonly sources: WorkSources;
  private readonly claimer: Claimer;
  private readonly settler: Settler;
  private readonly pool: HandlerPool;
  private readonly progress = new Condition();
  private readonly cleanups: (() => void)[] = [];
  /** What the next step must do before it claims. */
  private readonly pending = new Set<Preparation>();
  private resting = false;
  private stopping: Promise<void> | undefined;
  private draining = 0;
  private roundTrip = 0;
  private severalFilters = false;
  private sweptAt = -Infinity;

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
    private readonly settings: SubscriberSettings,
    handler: Handler | BatchHandler,
  ) {
    const wake = (): void => this.wake();
    this.name = consumer.name;
    this.loop = new Loop(`The subscriber of ${quote(consumer.name)}`, engine.logger, () => this.step());
    this.sources = new WorkSources(settings.roles, wake);
    this.claimer = new Claimer(engine, consumer, settings, this.sources);
    this.settler = new Settler(engine, consumer, this.sources, wake);
    this.pool = new HandlerPool(
      settings,
      engine.settings.limits.pullBytes,
      invoker(engine, settings, handler),
      wake,
    );
  }

  async declare(): Promise<void> {
    await declareConsumer(this.engine, this.consumer, this.declaration, this.settings);
    this.warnOfOtherFilters();
    if (!this.stopping)
      this.cleanups.push(this.engine.worker.onRevival(() => this.schedule('declare', 'verify', 'findWork')));
  }

  start(): void {
    if (this.running || this.stopping) return;
    this.running = true;
    const { wakeups } = this.engine;
    const { consumer, sources } = this;
    this.cleanups.push(
      wakeups.on(topics.events(consumer.stream), () => sources.expect('log')),
      wakeups.on(topics.tasks(consumer), () => this.schedule('findWork')),
      wakeups.on(topics.control(consumer), () => {
        // Events get no positions for a paused consumer, so after a resume only a pull finds them.
        sources.expect('log');
        this.schedule('verify', 'findWork');
      }),
      wakeups.on(topics.workers, () => sources.expect('lapsed')),
      watchConsumer(this.engine, consumer, () => {
        this.schedule('findWork');
        // A cancellation's notification may have been missed.
        if (this.pool.slow) this.schedule('verify');
      }),
    );
    sources.expect('log');
    this.schedule('findWork');
    this.loop.start();
  }

  stop(): Promise<void> {
    return (this.stopping ??= this.shutDown(this.engine.settings.shutdownTimeout)).then(
      () => void this.engine.runners.delete(this),
    );
  }

  async drain({ delayed }: DrainOptions): Promise<number> {
    if (!this.running) return this.pool.started;
    const { db } = this.engine;
    this.draining++;
    try {
      await this.consumer.log.catchUp(db);
      await this.comeToRest();
      if (delayed) await db.transaction([this.consumer.lock, ...makeDue(this.consumer)]);
      if (delayed) await this.comeToRest();
      return this.pool.started;
    } finally {
      this.draining--;
    }
  }

  /** In one process that is no deploy but a mistake, unless the subscribers divide the roles. */
  private warnOfOtherFilters(): void {
    const { filter, roles } = this.settings;
    const differs = (other: Runner): boolean =>
      other instanceof RunningSubscriber &&
      other.name === this.name &&
      !other.stopping &&
      other.settings.roles.some((role) => roles.includes(role)) &&
      JSON.stringify(other.settings.filter) !== JSON.stringify(filter);
    if (![...this.engine.runners].some(differs)) return;
    this.engine.logger.warn(
      `This process subscribes to the consumer ${quote(this.name)} with different filters, so its subscribers divide ` +
        'the events that both want. Give each its own consumer name, or all the same filter.',
    );
  }

  private comeToRest(): Promise<void> {
    this.sweptAt = -Infinity;
    this.schedule('findWork');
    return this.progress.until(() => !this.running || (this.resting && this.pool.idle && this.settler.idle));
  }

  private wake(): void {
    this.resting = false;
    this.loop.wake();
    if (this.stopping) this.progress.check();
  }

  private schedule(...preparations: Preparation[]): void {
    for (const preparation of preparations) this.pending.add(preparation);
    this.wake();
  }

  private async step(): Promise<number> {
    try {
      await this.claimer.releaseUnanswered();
      for (const preparation of [...this.pending]) await this.prepare(preparation);
      return await this.claimNext();
    } catch (error) {
      if (!hasCode(error, 'CONSUMER_NOT_FOUND') && sqlState(error) !== SqlState.undefinedTable) throw error;
      if (hasCode(error, 'CONSUMER_NOT_FOUND') && !this.stopping && (await this.isRegistered())) {
        // Only its controls are gone, and declaring makes them anew.
        await this.prepare('declare');
        this.schedule('findWork');
        return 0;
      }
      // It stays among the engine's runners, so that a health check can see that it has stopped.
      if (!this.stopping)
        this.engine.logger.warn(
          `The consumer ${quote(this.name)} has been deleted, so its subscriber stops.`,
        );
      this.stopping ??= this.shutDown(0);
      return Infinity;
    }
  }

  private async isRegistered(): Promise<boolean> {
    return (await this.engine.db.read(this.consumer.row, { share: 'background' })).length > 0;
  }

  private async prepare(preparation: Preparation): Promise<void> {
    const { engine, consumer } = this;
    this.pending.delete(preparation);
    try {
      if (preparation === 'declare')
        return await declareConsumer(engine, consumer, this.declaration, this.settings);
      if (preparation === 'verify') return await this.verifyClaims();
      const [found] = await engine.db.query<FoundWork>(this.question(), { share: 'background' });
      if (!found) throw consumerNotFound(consumer.name);
      noteFirstLook(engine, consumer, found.revision);
      this.note(found);
    } catch (error) {
      this.pending.add(preparation);
      throw error;
    }
  }

  private async claimNext(): Promise<number> {
    // Outcomes that pile up would be delivered again after a crash, so they hold back new work.
    const behind = this.settler.unstored > 2 * this.settings.batchSize + this.settings.concurrency;
    if (this.stopping) return Infinity;
    const { claimer, sources } = this;
    const room = behind ? undefined : this.pool.room(this.roundTrip, !claimer.limited);
    const among = room ? undefined : claimer.withoutRoom;
    const source = sources.take(among);
    if (!source) {
      this.resting = room !== undefined && this.pending.size === 0;
      this.progress.check();
      return sources.nextIn(among);
    }
    this.resting = false;
    const sentAt = performance.now();
    const claimed = await claimer.serve(source, room, this.draining > 0);
    this.roundTrip = performance.now() - sentAt;
    if (claimed) this.accept(claimed, room?.limit ?? 0);
    return 0;
  }

  private accept({ claim, rows }: Claimed, limit: number): void {
    const deliveries: Delivery[] = [];
    for (const row of rows) {
      const delivery = new Delivery(claim, row, this.settler, this.settings);
      if (!row.orphan) deliveries.push(delivery);
      else delivery.skip({ state: TaskState.Cancelled, error: toFailure(EVENT_DELETED), unstarted: true });
    }
    this.pool.add(deliveries, claim.receivedAt);
    if (this.stopping) this.pool.handBackWaiting();
    // With a backlog, the next pull goes out first, so that the database works while the handlers do.
    else if (rows.length > 1 && rows.length === limit) setImmediate(() => this.pool.fill());
    else this.pool.fill();
  }

  /** Aborts the handlers whose tasks have been taken away. */
  private async verifyClaims(): Promise<void> {
    const deliveries = this.pool.held();
    if (deliveries.length === 0) return;
    const tokens = [...new Set(deliveries.map(({ claim }) => claim.token))];
    const rows = await this.engine.db.query<{ task: string }>(heldTasks(this.consumer, tokens), {
      share: 'background',
    });
    const held = new Set(rows.map(({ task }) => task));
    for (const delivery of deliveries)
      await delivery.verified(held.has(`${delivery.claim.token} ${delivery.eventId}`));
  }

  private question(): Sql {
    const { worker } = this.engine;
    const interval = Math.min(worker.beatInterval, this.settings.stated.visibilityTimeout ?? Infinity);
    const thorough = performance.now() - this.sweptAt >= interval;
    if (thorough) this.sweptAt = performance.now();
    return findWork(this.consumer, this.settings.filter, { thorough, severalFilters: this.severalFilters });
  }

  private note(found: FoundWork): void {
    const { paused, version, unprepared, tasks, reached, others } = found;
    const { sources } = this;
    if (found.several_filters && !this.severalFilters) this.schedule('findWork');
    this.severalFilters = found.several_filters;
    sources.expect('pauseEnd', others.pauseEnd);
    if (paused) return this.pool.handBackWaiting();
    this.claimer.noteVersion(version, unprepared);
    for (const [source, delay] of Object.entries(others)) sources.expect(source as Source, delay);
    for (const [source, delay] of Object.entries(tasks))
      sources.expect(source as TaskSource, withinLimits(delay, reached));
  }

  private async shutDown(timeout: number): Promise<void> {
    const { engine, consumer, pool, settler, progress } = this;
    this.running = false;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    pool.handBackWaiting();
    const stopped = this.loop.stop();
    await settlesWithin(
      stopped.then(() => progress.until(() => pool.idle && settler.idle)),
      timeout,
    );

    const reason = new KanthorQError('SHUTDOWN', 'The subscriber has stopped, and its task goes to another.');
    pool.interruptAll(reason, { state: TaskState.Available });
    const finalWrites = async (): Promise<void> => {
      await stopped;
      await endDeclaration(engine, consumer, this.declaration);
      await this.claimer.releaseUnanswered();
      await progress.until(() => settler.idle);
    };
    await settlesWithin(finalWrites(), FINAL_WRITES);
    settler.stop();
    progress.check();
    // The others may have been leaving freed keys, or a due time, to this one.
    engine.wakeups.wake(topics.tasks(consumer));
  }
}
