import type { Client, Pool, PoolClient } from 'pg';
import { settlesWithin } from '../../support/async.js';
import type { KanthorQLogger } from '../../support/logger.js';
import { messageOf } from '../../support/text.js';
import { checkOut, type ConnectionConfig } from './connection-config.js';
import { closedError, connectionFailed, hasCode, refusesNewcomers } from './failures.js';
import { Session } from './session.js';

export interface ConnectionChange {
  /** `database` is the pool. `listener` hears notifications; while it is down, polling finds new work. */
  part: 'database' | 'listener';
  state: 'connected' | 'disconnected';
  error?: Error;
}

/** After the server has refused one more connection, none is asked for during this time. */
const REFUSAL_PAUSE = 5000;
/** Refusals that are closer together than this are one trouble, with one warning. */
const REFUSAL_MEMORY = 600_000;

/** The engine's connections, and what they tell of the server: whether it is up, and whether it is full. */
export class ConnectionPool {
  connected = true;
  closed = false;
  private readonly pool: Pool;
  private readonly lastAnswered = new WeakMap<PoolClient, number>();
  private lastFailure = -Infinity;
  /** When `connected` last changed. An attempt that began earlier tells of the past, and does not change it back. */
  private changedAt = -Infinity;
  private everConnected = false;
  private everWritable = false;
  private inUse = 0;
  private readonly queue: (() => void)[] = [];
  private refusedAt = -Infinity;
  private unreportedRefusal: unknown;

  constructor(
    private readonly config: ConnectionConfig,
    private readonly logger: KanthorQLogger,
    private readonly onChange: (change: ConnectionChange) => void,
  ) {
    this.pool = config.openPool();
  }

  /** How long the database has answered without a break. */
  get steadyFor(): number {
    return performance.now() - this.lastFailure;
  }

  /** Lends a connection. It is closed afterwards if `work` fails with CONNECTION_LOST or marks it as broken. */
  async use<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    const startedAt = performance.now();
    const client = await this.take(startedAt);
    const session = Session.of(client as unknown as Client);
    try {
      return await work(session);
    } catch (error) {
      if (hasCode(error, 'CONNECTION_LOST', 'CLOSED')) session.broken = true;
      if (hasCode(error, 'CONNECTION_LOST')) this.noteFailure(error, startedAt);
      throw error;
    } finally {
      if (!session.broken) this.noteAnswer(client, session.writable, startedAt);
      client.release(session.broken);
      this.leave();
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await settlesWithin(this.pool.end(), 1000);
    this.config.destroySockets();
  }

  private async take(startedAt: number): Promise<PoolClient> {
    for (;;) {
      while (this.mustQueue) await new Promise<void>((resolve) => this.queue.push(resolve));
      if (this.closed) throw closedError();
      this.inUse++;
      try {
        const client = await checkOut(this.pool);
        // What cut one connection has probably cut the idle ones too, perhaps silently.
        if ((this.lastAnswered.get(client) ?? Infinity) >= this.lastFailure) return client;
        client.release(true);
      } catch (cause) {
        this.noteNoConnection(cause, startedAt);
      }
      this.leave();
    }
  }

  /** While the server takes no more connections, calls take turns on those that there are. */
  private get mustQueue(): boolean {
    return (
      this.inUse >= Math.max(1, this.pool.totalCount) && performance.now() < this.refusedAt + REFUSAL_PAUSE
    );
  }

  private leave(): void {
    this.inUse--;
    for (const resume of this.queue.splice(0)) resume();
  }

  /** Throws, unless another connection may serve the call. */
  private noteNoConnection(cause: unknown, startedAt: number): void {
    if (!this.closed && refusesNewcomers(cause) && this.pool.totalCount > 0) {
      if (startedAt > this.refusedAt + REFUSAL_MEMORY) this.unreportedRefusal = cause;
      this.refusedAt = performance.now();
      return;
    }
    this.leave();
    if (this.closed) throw closedError();
    const error = connectionFailed(this.config.address, cause);
    this.noteFailure(error, startedAt);
    throw error;
  }

  private noteAnswer(client: PoolClient, writable: boolean, startedAt: number): void {
    this.lastAnswered.set(client, performance.now());
    this.everConnected = true;
    this.everWritable ||= writable;
    if (this.unreportedRefusal) this.reportRefusal();
    if (this.connected || startedAt < this.changedAt) return;
    // A standby that stands in for a lost primary answers reads, but the outage lasts until it is promoted.
    if (this.everWritable && !writable) return;
    this.connected = true;
    this.changedAt = performance.now();
    this.logger.log('Connected to PostgreSQL again.');
    this.onChange({ part: 'database', state: 'connected' });
  }

  private reportRefusal(): void {
    this.logger.warn(
      `PostgreSQL refused another connection, so calls queue on those that are open: ${messageOf(this.unreportedRefusal)}. ` +
        'If it has too many, raise its limit, or lower "max" in the connection settings.',
    );
    this.unreportedRefusal = undefined;
  }

  private noteFailure(error: Error, startedAt: number): void {
    this.lastFailure = performance.now();
    // It was an outage after all.
    if (this.unreportedRefusal) [this.unreportedRefusal, this.refusedAt] = [undefined, -Infinity];
    if (!this.connected || !this.everConnected || startedAt < this.changedAt) return;
    this.connected = false;
    this.changedAt = this.lastFailure;
    this.logger.warn(
      `PostgreSQL is unreachable, and work resumes when it is back: ${messageOf(error.cause)}`,
    );
    this.onChange({ part: 'database', state: 'disconnected', error });
  }
}
