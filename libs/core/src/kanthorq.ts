import { foreignWildcardWarning } from './events/subject.js';
import { ConsumerTasks } from './operations/inspect/consumer-tasks.js';
import { HistoryRecorder } from './operations/history/history-recorder.js';
import { type History, type HistoryOptions, readHistory } from './operations/history/history.js';
import { type MigrationStatus, prepareSchema, readMigrationStatus } from './database/schema/migrate.js';
import { DEFAULT_STREAM } from './database/schema/stream-registry.js';
import { type Publisher, StreamPublisher } from './log/publishing/publisher.js';
import {
  type DoctorOptions,
  type DoctorReport,
  runDoctor,
  runDoctorAlone,
} from './operations/doctor/doctor.js';
import { recoverAtStart } from './operations/doctor/recover.js';
import { Stream } from './operations/inspect/stream.js';
import { type CleanUpResult, Maintenance } from './operations/retention/maintenance.js';
import { readStats, type Stats } from './operations/stats/stats.js';
import { OpenTelemetry } from './operations/telemetry/open-telemetry.js';
import { Consumer } from './queue/consumer.js';
import { type ConsumerInfo, describeConsumers } from './queue/consumers/consumer-info.js';
import { ensureConsumer } from './queue/consumers/create-consumer.js';
import { resolveSubscriberSettings, type SubscribeOptions } from './queue/consumers/subscribe-options.js';
import type { BatchHandler, Handler } from './queue/handlers/message.js';
import { RunningSubscriber, type Subscriber } from './queue/handlers/subscriber.js';
import { type DrainOptions, Engine } from './runtime/engine.js';
import type { HookEvents, HookListener } from './runtime/hooks.js';
import { type ConnectOptions, resolveSettings } from './runtime/options.js';
import type { DeclarationOptions, DeclaredSchedule } from './schedules/declarations.js';
import { ScheduleHandle } from './schedules/schedule-handle.js';
import { listSchedules, type ListSchedulesOptions, type ScheduleInfo } from './schedules/schedule-info.js';
import { Scheduler } from './schedules/scheduler.js';
import { type MessageStore, openStore, type StoreOptions } from './store/message-store.js';
import type { SerializedMessage } from './store/messages/serializer.js';
import {
  type AggregatedStreamControl,
  type AggregatedStreamInfo,
  type AggregatedStreamName,
  describeAggregatedStreams,
  findAggregatedStream,
} from './store/partitions/control.js';
import type { SubscriptionName } from './store/subscriptions/registry.js';
import { findSubscription, type Subscription } from './store/subscriptions/subscription.js';
import { describeSubscriptions, type SubscriptionInfo } from './store/subscriptions/subscription-stats.js';
import { KanthorQError } from './support/errors.js';
import { aBoolean, aFunction, aName, check, checkOptions } from './support/rules.js';

/** How this process is doing. It is known without asking the database. */
export interface Status {
  connected: boolean;
  /** Whether notifications arrive. Undefined if this process does not listen, or does not know yet. */
  listening: boolean | undefined;
  subscribers: { kind: 'consumer' | 'subscription'; name: string; running: boolean }[];
}

const ENGINE = Symbol.for('nestjs-kanthorq.engine');
const MAX_DRAIN_ROUNDS = 200;

/** The engine behind a KanthorQ, for this package's other entry points. */
export function engineOf(q: KanthorQ): Engine {
  return (q as unknown as Record<symbol, () => Engine>)[ENGINE]?.() as Engine;
}

/** A connection to one schema: the way to its streams, consumers and stores. */
export class KanthorQ {
  // Truly private, so that logging a KanthorQ never shows its connection settings.
  readonly #engine: Engine;
  readonly #maintenance: Maintenance;
  readonly #history: HistoryRecorder;
  readonly #scheduler: Scheduler;
  readonly #publishers = new Map<string, Publisher>();
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
    this.#maintenance = new Maintenance(engine);
    this.#scheduler = new Scheduler(engine);
    this.#history = new HistoryRecorder(engine);
    engine.lastWrites.push(() => this.#history.flush());
    Object.defineProperty(this, ENGINE, { value: () => engine });
  }

  /** Connects, and brings the schema up to date. */
  static async connect(options: ConnectOptions): Promise<KanthorQ> {
    const engine = new Engine(resolveSettings(options));
    try {
      await prepareSchema(engine.db, engine.tables, engine.settings.migrate);
      await engine.streams.ensure(DEFAULT_STREAM);
      await recoverAtStart(engine);
      if (engine.settings.telemetry) engine.telemetry = new OpenTelemetry(engine);
      const q = new KanthorQ(engine);
      await q.#scheduler.start();
      return q;
    } catch (error) {
      await engine.close();
      throw error;
    }
  }

  /** Says which migrations a schema lacks, and changes nothing. */
  static async migrationStatus(
    options: Pick<ConnectOptions, 'connection' | 'schema'>,
  ): Promise<MigrationStatus> {
    const engine = new Engine(resolveSettings(options));
    try {
      return await readMigrationStatus(engine.db, engine.tables);
    } finally {
      await engine.close();
    }
  }

  /** Like `q.doctor`, for a schema that may be too damaged or too old to connect to. */
  static async doctor({
    repair,
    signal,
    ...target
  }: Pick<ConnectOptions, 'connection' | 'schema'> &
    DoctorOptions & { signal?: AbortSignal }): Promise<DoctorReport> {
    return runDoctorAlone(new Engine(resolveSettings(target)), { repair, signal });
  }

  /** Checks the schema for damage, and gives the fix for each finding. It is safe on a live database. */
  doctor(options?: DoctorOptions): Promise<DoctorReport> {
    return runDoctor(this.#engine, options);
  }

  publisher(stream: string = DEFAULT_STREAM): Publisher {
    let publisher = this.#publishers.get(stream);
    if (!publisher) {
      check('The name of a stream', stream, aName);
      this.#publishers.set(stream, (publisher = new StreamPublisher(this.#engine, stream)));
    }
    return publisher;
  }

  /** Registers the consumer and its stream if they are new, and starts a subscriber in this process. */
  subscribe<Body = unknown>(
    options: SubscribeOptions & { batch: true },
    handler: BatchHandler<Body>,
  ): Promise<Subscriber>;
  subscribe<Body = unknown>(options: SubscribeOptions, handler: Handler<Body>): Promise<Subscriber>;
  async subscribe(options: SubscribeOptions, handler: Handler | BatchHandler): Promise<Subscriber> {
    const engine = this.#engine;
    const settings = resolveSubscriberSettings(options);
    check('The handler of subscribe', handler, aFunction);
    const filters = [...settings.filter.includes, ...settings.filter.excludes];
    for (const warning of filters.flatMap((each) => foreignWildcardWarning(each) ?? []))
      engine.logger.warn(warning);
    const subscriber = new RunningSubscriber(
      engine,
      await ensureConsumer(engine, settings),
      settings,
      handler,
    );
    try {
      engine.addRunner(subscriber);
      await subscriber.declare();
    } catch (error) {
      await subscriber.stop();
      throw error;
    }
    if (options.autoStart ?? true) subscriber.start();
    return { consumer: settings.consumer, start: () => subscriber.start(), stop: () => subscriber.stop() };
  }

  tasks(consumer: string): ConsumerTasks {
    check('The name of a consumer', consumer, aName);
    return new ConsumerTasks(this.#engine, consumer);
  }

  consumer(name: string): Consumer {
    check('The name of a consumer', name, aName);
    return new Consumer(this.#engine, name);
  }

  /** Every consumer with its settings and lag. It is cheaper than `stats`, which also counts tasks. */
  consumers(): Promise<ConsumerInfo[]> {
    return describeConsumers(this.#engine);
  }

  stream(name: string = DEFAULT_STREAM): Stream {
    check('The name of a stream', name, aName);
    return new Stream(this.#engine, name);
  }

  schedule(name: string): ScheduleHandle {
    return new ScheduleHandle(this.#engine, this.#scheduler, name);
  }

  /** Every schedule, by name. */
  schedules(options?: ListSchedulesOptions): Promise<ScheduleInfo[]> {
    return listSchedules(this.#engine, options);
  }

  /** @internal */
  declareSchedule(options: DeclarationOptions): Promise<DeclaredSchedule> {
    return this.#scheduler.declarations.register(options);
  }

  /** A message store on the stream of this name, which is registered if it is new. */
  store<M = SerializedMessage>(name: string, options?: StoreOptions<M>): Promise<MessageStore<M>> {
    return openStore(this.#engine, name, options);
  }

  /** An aggregated stream that exists, for what needs neither its partitioner nor its store's serializer. */
  aggregatedStream(name: AggregatedStreamName): AggregatedStreamControl {
    return findAggregatedStream(this.#engine, name);
  }

  /** Every aggregated stream of every store. */
  aggregatedStreams(): Promise<AggregatedStreamInfo[]> {
    return describeAggregatedStreams(this.#engine);
  }

  /** A subscription or projection that exists, in whichever process it runs. */
  subscription<M = SerializedMessage>(name: string | SubscriptionName): Subscription<M> {
    return findSubscription(this.#engine, name);
  }

  /** Every subscription of every store, with its lag. It is cheaper than `stats`, which also counts tasks. */
  subscriptions(): Promise<SubscriptionInfo[]> {
    return describeSubscriptions(this.#engine);
  }

  /** Returns a function that removes the listener. */
  on<Name extends keyof HookEvents>(name: Name, listener: HookListener<Name>): () => void {
    return this.#engine.hooks.on(name, listener);
  }

  stats(): Promise<Stats> {
    return readStats(this.#engine);
  }

  /** What handlers completed and failed, and how long tasks waited and ran, in the last hour, day or week. */
  async history(options: HistoryOptions = {}): Promise<History> {
    await this.#history.flush();
    return readHistory(this.#engine, options);
  }

  status(): Status {
    const { db, wakeups, runners } = this.#engine;
    return {
      connected: db.connected && !this.#closed,
      listening: wakeups.listening,
      subscribers: [...runners].map(({ kind, name, running }) => ({ kind, name, running })),
    };
  }

  /** Applies retention now, instead of at the next `cleanUpInterval`. */
  cleanUp(): Promise<CleanUpResult> {
    return this.#maintenance.runNow();
  }

  /** For tests: resolves when this process's handlers have run all that is due, and all that follows from it. */
  async drain(options: DrainOptions = {}): Promise<void> {
    checkOptions('drain', options, { delayed: aBoolean });
    let before: number | undefined;
    for (let round = 0; round < MAX_DRAIN_ROUNDS; round++) {
      const counts = await Promise.all([...this.#engine.runners].map((runner) => runner.drain(options)));
      const handled = counts.reduce((sum, count) => sum + count, 0);
      if (handled === before) return;
      before = handled;
    }
    throw new KanthorQError(
      'DRAIN_ENDLESS',
      `Handlers still had work after ${MAX_DRAIN_ROUNDS} rounds of drain. One probably snoozes, fails or publishes without end.`,
    );
  }

  /** Stops the subscribers, waits for sends that are under way, and closes every connection. */
  close(): Promise<void> {
    void this.#maintenance.stop();
    void this.#scheduler.stop();
    return (this.#closed ??= this.#engine.close());
  }
}
