import { randomUUID } from 'node:crypto';
import { ConnectionConfig } from '../../database/connections/connection-config.js';
import type { Database } from '../../database/connections/database.js';
import { type Sql, sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { settlesWithin } from '../../support/async.js';
import { Loop } from '../../support/loop.js';
import type { Hooks } from '../hooks.js';
import type { Settings } from '../options.js';
import { Listener } from './listener.js';

/** While wake-ups keep coming, other processes get them at most this often. */
const BUSY_INTERVAL = 20;

/**
 * Wakes those who wait on a topic: at once in this process, and by NOTIFY in others. NOTIFY takes a
 * database-wide lock at commit, so it is always sent after the transaction that did the work.
 */
export class Wakeups {
  private readonly sender = randomUUID().slice(0, 13);
  private readonly waiting = new Map<string, Set<() => void>>();
  private readonly unsent = new Set<string>();
  private readonly sending: Loop;
  private readonly listener: Listener | undefined;
  private readonly channel: string;
  private overtakenAt = -Infinity;

  constructor(
    private readonly db: Database,
    settings: Settings,
    hooks: Hooks,
  ) {
    this.channel = settings.schema;
    this.sending = new Loop('Waking other processes', settings.logger, () => this.sendWhileBusy());
    this.sending.start();
    if (settings.listenConnection === false) return;
    this.listener = new Listener(new ConnectionConfig(settings.listenConnection), settings, hooks, {
      send: (payload) => db.query(sql`SELECT pg_notify(${this.channel}, ${payload})`, { share: 'urgent' }),
      receive: (payload) => this.receive(payload),
      catchUp: () => [...this.waiting.keys()].forEach((topic) => this.wakeHere(topic)),
    });
  }

  /** Whether notifications arrive; undefined if this process has no use for them. */
  get listening(): boolean | undefined {
    return this.listener?.hearing;
  }

  /**
   * Calls `wake` for each wake-up on the topic, and whenever some may have been missed. Returns how to stop.
   * A `passive` waiter hears other processes only if something else has opened the listening connection.
   */
  on(topic: string, wake: () => void, { passive = false }: { passive?: boolean } = {}): () => void {
    const wakers = this.waiting.get(topic) ?? new Set();
    this.waiting.set(topic, wakers.add(wake));
    if (!passive) this.listener?.start();
    return () => {
      if (wakers.delete(wake) && wakers.size === 0) this.waiting.delete(topic);
    };
  }

  wake(topic: string): void {
    this.wakeHere(topic);
    this.wakeOthers(topic);
  }

  wakeAfterCommit(tx: CallerTransaction, topic: string): void {
    tx.afterCommit(`${this.sender} ${topic}`, () => this.wake(topic));
  }

  wakeHere(topic: string): void {
    for (const wake of this.waiting.get(topic) ?? []) wake();
  }

  wakeOthers(topic: string): void {
    this.unsent.add(topic);
    this.sending.wake();
  }

  /** Wakes other processes, as the `notify` of a transaction. It saves a round trip. */
  notification(topic: string): Sql {
    return sql`SELECT pg_notify(${this.channel}, ${`${topic} ${this.sender}`})`;
  }

  async close(): Promise<void> {
    const flushed = this.sending.stop().then(() => this.send());
    await Promise.all([this.listener?.stop(), settlesWithin(flushed, 1000)]);
  }

  private receive(payload: string): void {
    const [topic = '', sender] = payload.split(' ');
    if (sender !== this.sender) this.wakeHere(topic);
  }

  private async sendWhileBusy(): Promise<number> {
    await this.send();
    if (this.unsent.size === 0) return Infinity;
    // More came in during one round trip. Once is chance, and delays nobody. If it goes on, let them gather.
    const busy = performance.now() - this.overtakenAt < 5 * BUSY_INTERVAL;
    this.overtakenAt = performance.now();
    if (busy) await new Promise((resolve) => setTimeout(resolve, BUSY_INTERVAL));
    return Infinity;
  }

  private async send(): Promise<void> {
    const statements = [...this.unsent].map((topic) => this.notification(topic));
    this.unsent.clear();
    if (statements.length > 0) await this.db.transaction(statements, { share: 'urgent', repeatable: true });
  }
}
