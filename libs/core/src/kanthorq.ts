import { type ConsumerInfo, describeConsumers } from './consumers/consumer-info.js';
import { Consumer } from './consumers/consumer.js';
import { ensureConsumer } from './consumers/create-consumer.js';
import { type DrainOptions, Engine } from './engine.js';
import { KanthorQError } from './errors.js';
import type { HookEvents, HookListener } from './hooks.js';
import { type CleanUpResult, Maintenance } from './maintenance/maintenance.js';
import { type ConnectOptions, resolveSettings } from './options.js';
import { type Publisher, StreamPublisher } from './publishing/publisher.js';
import { type MigrationStatus, prepareSchema, readMigrationStatus } from './schema/migrate.js';
import { readStats, type Stats } from './stats/stats.js';
import { type MessageStore, openStore, type StoreOptions } from './store/message-store.js';
import type { SerializedMessage } from './store/serializer.js';
import { DEFAULT_STREAM } from './streams/stream-registry.js';
import { Stream } from './streams/stream.js';
import type { BatchHandler, Handler } from './subscribers/message.js';
import { resolveSubscriberSettings, type SubscribeOptions } from './subscribers/subscribe-options.js';
import { RunningSubscriber, type Subscriber } from './subscribers/subscriber.js';
import { describeSubscriptions, type SubscriptionInfo } from './subscriptions/subscription-stats.js';
import { aBoolean, aFunction, aName, check, checkOptions } from './support/rules.js';
import { Tasks } from './tasks/tasks.js';
import { loadTelemetry } from './telemetry/load-telemetry.js';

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
  readonly #publishers = new Map<string, Publisher>();
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
    this.#maintenance = new Maintenance(engine);
    Object.defineProperty(this, ENGINE, { value: () => engine });
  }

  /** Connects, and brings the schema up to date. */
  static async connect(options: ConnectOptions): Promise<KanthorQ> {
    const engine = new Engine(resolveSettings(options));
    try {
      await prepareSchema(engine.db, engine.tables, engine.settings.migrate);
      await engine.streams.ensure(DEFAULT_STREAM);
      if (engine.settings.telemetry) engine.telemetry = await loadTelemetry(engine);
      return new KanthorQ(engine);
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

  tasks(consumer: string): Tasks {
    check('The name of a consumer', consumer, aName);
    return new Tasks(this.#engine, consumer);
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

  /** A message store on the stream of this name, which is registered if it is new. */
  store<M = SerializedMessage>(name: string, options?: StoreOptions<M>): Promise<MessageStore<M>> {
    return openStore(this.#engine, name, options);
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
    return (this.#closed ??= this.#engine.close());
  }
}
