import { settlesWithin } from '../../support/async.js';
import type { KanthorQLogger } from '../../support/logger.js';
import { Loop } from '../../support/loop.js';
import { messageOf } from '../../support/text.js';
import type { Database } from '../connections/database.js';
import { sql } from '../sql.js';
import type { CallerTransaction, TransactionEnd } from './caller-transaction.js';

/** A transaction is asked about often after our latest statement in it, and less so as that recedes. */
const SOONEST = 4;
const LATEST = 100;
const CANCEL_TRIES = 5;
const CANCEL_WAIT = 200;

const ENDS: Record<string, TransactionEnd> = { committed: 'committed', aborted: 'rolled back' };

/** Learns how the transactions that have no pg client end. One statement asks for all of them. */
export class TransactionWatcher {
  private readonly watched = new Map<string, CallerTransaction>();
  private readonly loop: Loop;
  private expectedAt = 0;
  private pause = Infinity;
  private closed = false;

  constructor(
    private readonly db: Database,
    private readonly logger: KanthorQLogger,
  ) {
    this.loop = new Loop("Following the app's transactions", logger, () => this.step(), { incidental: true });
  }

  /** The app's ambient source, marked so that whoever resolves a transaction with it can reach this watcher. */
  attach<Handle>(ambient: (() => Handle) | undefined): () => Handle | undefined {
    return Object.assign(() => ambient?.(), { watcher: this });
  }

  get(id: string): CallerTransaction | undefined {
    return this.watched.get(id);
  }

  add(id: string, transaction: CallerTransaction): void {
    if (this.closed) return;
    this.watched.set(id, transaction);
    this.loop.start();
    this.expect(id);
  }

  expect(id: string): void {
    if (!this.watched.has(id)) return;
    this.expectedAt = performance.now();
    if (this.pause <= SOONEST) return;
    this.pause = SOONEST;
    this.loop.wake();
  }

  refresh(id: string): Promise<void> {
    return this.ask([id]);
  }

  /** Stops the transaction's statements, one after another, until `done` settles. It never rejects. */
  async cancelUntil(id: string, done: Promise<unknown>): Promise<void> {
    const cancel = sql`
      SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE backend_xid = ${id}::xid8::xid AND state = 'active'`;
    try {
      for (let tries = 0; tries < CANCEL_TRIES; tries++) {
        if (await settlesWithin(done, tries === 0 ? SOONEST : CANCEL_WAIT)) return;
        await this.db.read(cancel, { share: 'background' });
      }
    } catch (error) {
      if (this.closed) return;
      this.logger.warn(
        `The statement of an aborted handler could not be cancelled: ${messageOf(error)}. ` +
          "Connect with the app's own role, or set lock_timeout on that role.",
      );
    }
  }

  /** Looks once more, so that a commit just before the close still wakes other processes. */
  async close(): Promise<void> {
    this.closed = true;
    void this.loop.stop();
    if (this.watched.size > 0) await settlesWithin(this.ask([...this.watched.keys()]), 1000);
    for (const transaction of this.watched.values()) transaction.finish('unknown');
    this.watched.clear();
  }

  private async step(): Promise<number> {
    if (this.watched.size > 0) await this.ask([...this.watched.keys()]);
    const quiet = performance.now() - this.expectedAt;
    return (this.pause = this.watched.size === 0 ? Infinity : Math.min(Math.max(SOONEST, quiet / 4), LATEST));
  }

  /** One counts as ended only when a new snapshot says so, for then those whom it wakes will see its rows. */
  private async ask(ids: string[]): Promise<void> {
    const rows = await this.db.query<{ id: string; status: string | null }>(
      sql`
        SELECT id::text, pg_xact_status(id) AS status FROM unnest(${ids}::xid8[]) id
        WHERE pg_visible_in_snapshot(id, pg_current_snapshot())`,
      { share: 'background', repeatable: true },
    );
    for (const { id, status } of rows) {
      this.watched.get(id)?.finish(ENDS[status ?? ''] ?? 'unknown');
      this.watched.delete(id);
    }
  }
}
