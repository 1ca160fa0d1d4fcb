import { ConnectionConfig } from './database/connection-config.js';
import { Database } from './database/database.js';
import { closedError } from './database/failures.js';
import { Hooks } from './hooks.js';
import type { KanthorQLogger } from './logger.js';
import type { Settings } from './options.js';
import { Tables } from './schema/tables.js';
import { StreamRegistry } from './streams/stream-registry.js';
import { settlesWithin } from './support/async.js';
import { noTelemetry, type Telemetry } from './telemetry/telemetry.js';
import { Poller } from './wakeups/poller.js';
import { Wakeups } from './wakeups/wakeups.js';
import { Worker } from './workers/worker.js';

export interface DrainOptions {
  /** Also runs what is delayed, snoozed or waiting for a retry, without waiting for its time. */
  delayed?: boolean;
}

/** Something that calls users' handlers until it is stopped: a subscriber, a subscription, a server. */
export interface Runner {
  readonly kind: 'consumer' | 'subscription';
  readonly name: string;
  /** False before it has started, and after it has stopped by itself. */
  readonly running: boolean;
  /** Lets running handlers finish, for `shutdownTimeout` at most. It never rejects. */
  stop(): Promise<void>;
  /** Resolves when nothing is due or running. Returns how many messages it has ever handled. */
  drain(options: DrainOptions): Promise<number>;
}

/** The parts that everything else is built on. It is not public. */
export class Engine {
  readonly logger: KanthorQLogger;
  readonly hooks: Hooks;
  readonly db: Database;
  readonly tables: Tables;
  readonly streams: StreamRegistry;
  readonly wakeups: Wakeups;
  readonly poller: Poller;
  readonly worker: Worker;
  readonly runners = new Set<Runner>();
  telemetry: Telemetry = noTelemetry;
  /** Set when `close` begins. Nothing new may start, but running handlers can still publish. */
  closing = false;
  private readonly writes = new Set<Promise<unknown>>();

  constructor(readonly settings: Settings) {
    this.logger = settings.logger;
    this.hooks = new Hooks(this.logger);
    this.tables = new Tables(settings.schema);
    this.db = new Database(
      new ConnectionConfig(settings.connection),
      settings.queryTimeout,
      this.logger,
      this.hooks,
    );
    this.streams = new StreamRegistry(this.db, this.tables);
    this.wakeups = new Wakeups(this.db, settings, this.hooks);
    this.poller = new Poller(this.db, this.tables, settings);
    this.worker = new Worker(this.db, this.tables, settings, this.wakeups);
  }

  addRunner(runner: Runner): void {
    if (this.closing) throw closedError();
    this.runners.add(runner);
  }

  async stopRunners(): Promise<void> {
    await Promise.all([...this.runners].map((runner) => runner.stop()));
  }

  /** Keeps `close` waiting for a write, even one that its caller did not await. */
  async finishBeforeClose<Result>(write: Promise<Result>): Promise<Result> {
    this.writes.add(write);
    try {
      return await write;
    } finally {
      this.writes.delete(write);
    }
  }

  async close(): Promise<void> {
    this.closing = true;
    await this.stopRunners();
    await settlesWithin(Promise.allSettled(this.writes), this.settings.queryTimeout);
    void this.poller.stop();
    await this.worker.leave();
    await this.wakeups.close();
    this.telemetry.close();
    await this.db.close();
  }
}
