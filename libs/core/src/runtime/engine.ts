import { TransactionWatcher } from '../database/transactions/transaction-watcher.js';
import { ConnectionConfig } from '../database/connections/connection-config.js';
import { Database } from '../database/connections/database.js';
import { closedError } from '../database/connections/failures.js';
import { StreamRegistry } from '../database/schema/stream-registry.js';
import { Tables } from '../database/schema/tables.js';
import { settlesWithin } from '../support/async.js';
import type { KanthorQLogger } from '../support/logger.js';
import { Hooks } from './hooks.js';
import type { Settings } from './options.js';
import { noTelemetry, type Telemetry } from './telemetry.js';
import { Poller } from './wakeups/poller.js';
import { Wakeups } from './wakeups/wakeups.js';
import { Worker } from './worker.js';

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
  /**
   * Lets running handlers finish, for `shutdownTimeout` at most. It never rejects.
   * `together` are all that stop now, whose last handlers may still need this one.
   */
  stop(together?: readonly Runner[]): Promise<void>;
  /** Resolves when nothing is due or running. Returns how many messages it has ever handled. */
  drain(options: DrainOptions): Promise<number>;
}

/** Somebody who waits for work to be done, perhaps by another process. */
export interface Waiter {
  /** The engine is closing, so the wait must fail. */
  abandon(): void;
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
  private readonly transactions: TransactionWatcher;
  /** Run when the handlers have stopped, while the database is still open. They never reject. */
  readonly lastWrites: (() => Promise<void>)[] = [];
  private readonly waiters = new Set<Waiter>();
  private stopped = false;
  private readonly writes = new Set<Promise<unknown>>();

  constructor(readonly settings: Settings) {
    this.logger = settings.logger;
    this.hooks = new Hooks(this.logger);
    this.tables = new Tables(settings.schema);
    this.db = new Database(
      new ConnectionConfig(settings.connection),
      settings.queryTimeout,
      this.logger,
      (change) => this.hooks.emit('connection', change),
    );
    this.transactions = new TransactionWatcher(this.db, this.logger);
    settings.transaction = this.transactions.attach(settings.transaction);
    this.streams = new StreamRegistry(this.db, this.tables);
    this.wakeups = new Wakeups(this.db, settings, this.hooks);
    this.poller = new Poller(this.db, this.tables, settings);
    this.worker = new Worker(this.db, this.tables, settings, this.wakeups);
  }

  addRunner(runner: Runner): void {
    if (this.closing) throw closedError();
    this.runners.add(runner);
  }

  /** Returns how to stop. */
  addWaiter(waiter: Waiter): () => void {
    if (this.stopped) throw closedError();
    this.waiters.add(waiter);
    return () => void this.waiters.delete(waiter);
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
    await stopRunners([this]);
    this.stopped = true;
    for (const waiter of this.waiters) waiter.abandon();
    await settlesWithin(Promise.allSettled(this.writes), this.settings.queryTimeout);
    await settlesWithin(Promise.all(this.lastWrites.map((write) => write())), 1000);
    void this.poller.stop();
    await this.transactions.close();
    await this.worker.leave();
    await this.wakeups.close();
    this.telemetry.close();
    await this.db.close();
  }
}

/** In one go, because a handler of one engine may send a request to a server of another. */
export async function stopRunners(engines: readonly Engine[]): Promise<void> {
  const runners = engines.flatMap((engine) => [...engine.runners]);
  await Promise.all(runners.map((runner) => runner.stop(runners)));
}
