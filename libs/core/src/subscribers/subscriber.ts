import { randomUUID } from 'node:crypto';
import { Agenda, type Source } from '../claims/agenda.js';
import { type Claimed, Claimer } from '../claims/claimer.js';
import { survey, type Survey } from '../claims/survey.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { consumerNotFound } from '../consumers/consumer-registry.js';
import { declareConsumer, endDeclaration } from '../consumers/declare-consumer.js';
import { hasCode, SqlState, sqlState } from '../database/failures.js';
import { type Sql, sql } from '../database/sql.js';
import type { DrainOptions, Engine, Runner } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { Condition, settlesWithin } from '../support/async.js';
import { Loop } from '../support/loop.js';
import { quote } from '../support/text.js';
import { EVENT_DELETED, makeDue } from '../tasks/change-tasks.js';
import { heldTasks } from '../tasks/settle-tasks.js';
import { TaskState, toFailure } from '../tasks/task.js';
import { topics } from '../wakeups/topics.js';
import { Delivery } from './delivery.js';
import { HandlerPool } from './handler-pool.js';
import { invoker } from './invoke-handler.js';
import type { BatchHandler, Handler } from './message.js';
import { Settler } from './settler.js';
import type { SubscriberSettings } from './subscribe-options.js';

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

type Chore = 'declare' | 'verify' | 'survey';

/** How long a stop waits for the database to take its last writes. */
const FINAL_WRITES = 3000;

/** Claims tasks whenever its agenda has work and its pool has room. */
export class RunningSubscriber implements Runner {
  readonly kind = 'consumer';
  readonly name: string;
  running = false;
  private readonly declaration = randomUUID();
  private readonly loop: Loop;
  private readonly agenda: Agenda;
  private readonly claimer: Claimer;
  private readonly settler: Settler;
  private readonly pool: HandlerPool;
  private readonly progress = new Condition();
  private readonly cleanups: (() => void)[] = [];
  /** What the next step must do before it claims. */
  private readonly pending = new Set<Chore>();
  private resting = false;
  private stopping: Promise<void> | undefined;
  private draining = 0;
  private roundTrip = 0;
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
    this.agenda = new Agenda(settings.roles, wake);
    this.claimer = new Claimer(engine, consumer, settings, this.agenda);
    this.settler = new Settler(engine, consumer, this.agenda, wake);
    this.pool = new HandlerPool(
      settings,
      engine.settings.limits.pullBytes,
      invoker(engine, settings, handler),
      wake,
    );
  }

  async declare(): Promise<void> {
    await declareConsumer(this.engine, this.consumer, this.declaration, this.settings);
    if (!this.stopping)
      this.cleanups.push(this.engine.worker.onRevival(() => this.schedule('declare', 'verify', 'survey')));
  }

  start(): void {
    if (this.running || this.stopping) return;
    this.running = true;
    const { wakeups, poller } = this.engine;
    const { consumer, agenda } = this;
    this.cleanups.push(
      wakeups.on(topics.events(consumer.stream), () => agenda.expect('log')),
      wakeups.on(topics.tasks(consumer), () => this.schedule('survey')),
      wakeups.on(topics.control(consumer), () => this.schedule('verify', 'survey')),
      wakeups.on(topics.workers, () => agenda.expect('lapsed')),
      poller.watch<Survey | null>({
        stream: consumer.stream,
        question: () => this.question(),
        answer: (answer) => {
          if (answer) this.note(answer);
          else this.schedule('survey');
          // A cancellation's notification may have been missed.
          if (this.pool.slow) this.schedule('verify');
        },
      }),
    );
    agenda.expect('log');
    this.schedule('survey');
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

  private comeToRest(): Promise<void> {
    this.sweptAt = -Infinity;
    this.schedule('survey');
    return this.progress.until(() => !this.running || (this.resting && this.pool.idle && this.settler.idle));
  }

  private wake(): void {
    this.resting = false;
    this.loop.wake();
    if (this.stopping) this.progress.check();
  }

  private schedule(...chores: Chore[]): void {
    for (const chore of chores) this.pending.add(chore);
    this.wake();
  }

  private async step(): Promise<number> {
    try {
      await this.claimer.releaseUnanswered();
      for (const chore of [...this.pending]) await this.doChore(chore);
      return await this.claimNext();
    } catch (error) {
      if (!hasCode(error, 'CONSUMER_NOT_FOUND') && sqlState(error) !== SqlState.undefinedTable) throw error;
      // It stays among the engine's runners, so that a health check can see that it has stopped.
      if (!this.stopping)
        this.engine.logger.warn(
          `The consumer ${quote(this.name)} has been deleted, so its subscriber stops.`,
        );
      this.stopping ??= this.shutDown(0);
      return Infinity;
    }
  }

  private async doChore(chore: Chore): Promise<void> {
    const { engine, consumer } = this;
    this.pending.delete(chore);
    try {
      if (chore === 'declare')
        return await declareConsumer(engine, consumer, this.declaration, this.settings);
      if (chore === 'verify') return await this.verifyClaims();
      const ask = sql`SELECT (${this.question()}) AS survey`;
      const [row] = await engine.db.query<{ survey: Survey | null }>(ask, { lane: 'background' });
      if (!row?.survey) throw consumerNotFound(consumer.name);
      this.note(row.survey);
    } catch (error) {
      this.pending.add(chore);
      throw error;
    }
  }

  private async claimNext(): Promise<number> {
    // Outcomes that pile up would be delivered again after a crash, so they hold back new work.
    const behind = this.settler.unstored > 2 * this.settings.batchSize + this.settings.concurrency;
    const room = behind || this.stopping ? undefined : this.pool.room(this.roundTrip);
    if (!room) return Infinity;
    const source = this.agenda.take();
    if (!source) {
      this.resting = this.pending.size === 0;
      this.progress.check();
      return this.agenda.nextIn;
    }
    this.resting = false;
    const sentAt = performance.now();
    const claimed = await this.claimer.claim(source, room, this.draining > 0);
    this.roundTrip = performance.now() - sentAt;
    if (claimed) this.accept(claimed, room.limit);
    return 0;
  }

  private accept({ claim, rows }: Claimed, limit: number): void {
    const deliveries: Delivery[] = [];
    for (const row of rows) {
      const delivery = new Delivery(claim, row, this.settler, this.settings.backoff);
      if (!row.orphan) deliveries.push(delivery);
      else delivery.settle({ state: TaskState.Cancelled, error: toFailure(EVENT_DELETED), unstarted: true });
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
      lane: 'background',
    });
    const held = new Set(rows.map(({ task }) => task));
    for (const delivery of deliveries)
      if (delivery.held && !held.has(`${delivery.claim.token} ${delivery.eventId}`)) delivery.lose();
  }

  private question(): Sql {
    const { worker } = this.engine;
    const interval = Math.min(worker.beatInterval, this.settings.stated.visibilityTimeout ?? Infinity);
    const thorough = performance.now() - this.sweptAt >= interval;
    if (thorough) this.sweptAt = performance.now();
    return survey(this.consumer, this.settings.filter, thorough);
  }

  private note({ paused, work }: Survey): void {
    if (paused) return this.pool.handBackWaiting();
    for (const [source, delay] of Object.entries(work)) this.agenda.expect(source as Source, delay);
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
