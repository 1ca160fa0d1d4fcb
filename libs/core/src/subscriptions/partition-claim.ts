import { randomUUID } from 'node:crypto';
import type { CallerTransaction } from '../database/caller-transaction.js';
import { sql } from '../database/sql.js';
import { resolveTransaction, type TransactionOptions } from '../database/transaction-handle.js';
import { ClaimLostError } from '../errors.js';
import type { EntryRow } from '../store/stored-message.js';
import { deferred } from '../support/async.js';
import { anything, checkOptions } from '../support/rules.js';
import { quote } from '../support/text.js';
import { PageReader } from './page-reader.js';
import { type PositionRow, type Positions, SERVER } from './positions.js';
import { Releases } from './releases.js';
import type { PartitionError } from './subscription-stats.js';

const BACKGROUND = { lane: 'background', repeatable: true } as const;
/** Keeps the answer small, as it is sent under a lock. */
export const MAX_CLAIMS = 100;

/** Claims up to `limit` partitions that have no live owner, or `only` that one. */
export async function claimPartitions(
  positions: Positions,
  limit: number,
  only?: number,
): Promise<PartitionClaim[]> {
  const { engine } = positions;
  const releases = Releases.of(engine);
  const token = randomUUID();
  await releases.flush();
  await engine.worker.ensureAlive();
  try {
    const [, , { rows }] = await engine.db.transaction<[unknown, unknown, PositionRow]>(
      [positions.lock, positions.addMissing, positions.claim(token, Math.min(limit, MAX_CLAIMS), only)],
      { lane: 'background' },
    );
    return rows.map((row) => new PartitionClaim(positions, token, row));
  } catch (error) {
    // It may have committed all the same.
    void releases.add({ positions, token, partition: undefined });
    throw error;
  }
}

/** One partition while this process holds it. Every write of its position goes through here, and is fenced. */
export class PartitionClaim {
  readonly partition: number;
  readonly generation: number;
  readonly server: number;
  /** The next message to handle. It runs ahead of the stored position within a batch. */
  next: number;
  /** How often the message at `next` has failed. */
  failures: number;
  /** Set once no more handlers may start, and no more acks count. */
  ended: Error | undefined;
  /** The position that is known to have committed. */
  stored: number;
  private rowId: string;
  /** A transaction of the app's that has moved the position, and may yet roll back. */
  private written: { tx: CallerTransaction; through: number } | undefined;
  /** Where `next` stood when the transaction in `written` first acked. */
  private beforeTransaction = 0;
  private acks: Promise<unknown> | undefined;
  private released: Promise<void> | undefined;
  private readonly controller = new AbortController();
  private readonly pages: PageReader;
  private readonly stopListening: () => void;

  constructor(
    private readonly positions: Positions,
    readonly token: string,
    row: PositionRow,
  ) {
    this.partition = row.partition;
    this.generation = row.generation;
    this.server = row.server;
    this.next = this.stored = row.position;
    this.failures = row.failures;
    this.rowId = row.row_id;
    this.pages = new PageReader(positions);
    this.stopListening = positions.engine.worker.onRevival(() => this.lose());
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Whether the app has called `ack` since the last `confirm`. */
  get acked(): boolean {
    return this.acks !== undefined;
  }

  /** Call before each delivery, then look at `ended`. It returns a promise only if this process may have stood still. */
  ensureHeld(): Promise<void> | undefined {
    return this.positions.engine.worker.ensureAlive()?.then(() => this.ensureHeld());
  }

  /** The messages from `next` on. There are none only after a failover or restart, which ends the claim. */
  async fetch(count: number, bytes: number, aheadUntil = 0): Promise<EntryRow[]> {
    const { partition, next: from, server } = this;
    const rows = await this.pages.read({ partition, from, count, bytes, server }, aheadUntil);
    if (rows.length === 0) this.lose();
    return rows;
  }

  /** Notes that the message at `position` is done with. */
  pass(position: number): void {
    this.next = position + 1;
    this.failures = 0;
  }

  ack(position: number, options: TransactionOptions | undefined): Promise<void> {
    const ack = this.writeAck(position + 1, options);
    // Kept, in case the handler ends without awaiting it.
    this.acks = Promise.allSettled([this.acks, ack]);
    return ack;
  }

  /** Waits for the app's acks, and says whether their transaction is still open. */
  async ackedInOpenTransaction(): Promise<boolean> {
    await this.acks;
    return this.written?.tx.open ?? false;
  }

  /**
   * Waits for the app's acks and their transaction, and finds out what they left. `undone` is whether a
   * transaction's ack has been rolled back, in which case `next` goes back to the first message that it covered.
   */
  async confirm(): Promise<{ undone: boolean }> {
    await this.acks;
    const undone = await this.readBack();
    this.acks = undefined;
    return { undone };
  }

  /** Stores `next`, and with it why the message there has failed. */
  async flush(failure?: Omit<PartitionError, 'at'>): Promise<void> {
    if (this.written && !this.written.tx.open) await this.confirm();
    if (this.next <= (this.written?.through ?? this.stored) && !failure) return;
    // An open ack has locked the row, so what follows it can only share its fate.
    if (!this.written || !this.ended) await this.move(this.next, this.written?.tx, false, failure);
  }

  /** Notes that the partition has been taken away, or reset. */
  lose(): void {
    this.end(this.claimLost());
  }

  end(reason: Error): void {
    this.ended ??= reason;
    this.controller.abort(this.ended);
  }

  /** Stores what has been handled, if it still can, and gives the partition up. It never rejects. */
  release(): Promise<void> {
    return (this.released ??= this.giveUp());
  }

  private async giveUp(): Promise<void> {
    const { positions, token, partition } = this;
    const releases = Releases.of(positions.engine);
    this.stopListening();
    // What is not stored is delivered again.
    await this.flush().catch(() => {});
    this.ended ??= this.claimLost();
    void this.written?.tx.ended.then(() => releases.flush());
    await releases.add({ positions, token, partition });
  }

  /** Returns whether the ack in `written` has been undone. */
  private async readBack(): Promise<boolean> {
    const { written, positions } = this;
    if (written) {
      await this.unlessEnded(written.tx.ended);
      if (this.ended) return true;
      // A commit proves nothing, as a savepoint may have undone the ack.
      const [row] = await positions.engine.db.query<PositionRow>(
        positions.read(this.partition, this.token),
        BACKGROUND,
      );
      if (row?.generation !== this.generation) this.lose();
      else ({ position: this.stored, row_id: this.rowId } = row);
    }
    this.written = undefined;
    const undone = written !== undefined && this.stored < written.through;
    if (undone) this.next = Math.max(this.stored, this.beforeTransaction);
    else if (this.stored > this.next) this.pass(this.stored - 1);
    return undone;
  }

  private async writeAck(through: number, options: TransactionOptions | undefined): Promise<void> {
    const finding = resolveTransaction(options, this.positions.engine.settings.transaction);
    if (options) checkOptions('ack', options, { tx: anything });
    const given = finding && (await finding);
    if (!given && through <= this.stored) return;
    // An ack covers all before it, so it must not follow a rollback of an earlier message's ack.
    if (this.written?.tx.open === false && this.beforeTransaction < through - 1) await this.readBack();
    if (this.ended || this.next < through - 1) throw this.claimLost();
    const open = this.written?.tx.open ? this.written : undefined;
    const tx = given ?? open?.tx;
    // In a transaction an ack must be the first, or its effects would happen twice. A repeat in the same one is harmless.
    const repeat = open !== undefined && open.tx === tx && through <= open.through;
    if (tx && !open) this.beforeTransaction = Math.min(this.next, through - 1);
    if (!(await this.move(through, tx, tx !== undefined && !repeat))) throw this.claimLost();
  }

  private async move(
    target: number,
    tx: CallerTransaction | undefined,
    mustAdvance: boolean,
    failure?: object,
  ): Promise<boolean> {
    const { engine, number, notResetting } = this.positions;
    const statement = sql`
      SELECT CASE WHEN ${SERVER} = ${this.server}::bigint AND ${notResetting} THEN ${engine.tables.named('kanthorq_move_position')}(
        ${number}, ${this.partition}, ${this.token}, ${this.generation}, ${this.rowId}, ${target}, ${mustAdvance},
        ${failure && JSON.stringify(failure)}) END AS row_id`;
    type Row = { row_id: string | null };
    if (tx) this.written = { tx, through: Math.max(target, this.written?.through ?? 0) };
    const [row] = tx
      ? (await tx.run<[Row]>([statement], { prepare: true }))[0].rows
      : await engine.db.query<Row>(statement, BACKGROUND);
    if (!row?.row_id) {
      this.lose();
      return false;
    }
    this.rowId = row.row_id;
    if (tx) return true;
    this.stored = Math.max(this.stored, target);
    // This makes good an ack that a transaction has rolled back.
    if (this.written && this.written.through <= this.stored) this.written = undefined;
    return true;
  }

  private async unlessEnded(promise: Promise<unknown>): Promise<void> {
    if (this.ended) return;
    const aborted = deferred();
    const listener = (): void => aborted.resolve();
    this.signal.addEventListener('abort', listener);
    await Promise.race([promise, aborted.promise]);
    this.signal.removeEventListener('abort', listener);
  }

  private claimLost(): ClaimLostError {
    return new ClaimLostError(
      `Partition ${this.partition} of ${quote(this.positions.name)} is no longer this worker's, or is not at this message: ` +
        'it was taken over, reset, rolled back or stopped. Let this error propagate, so that the transaction rolls back.',
      { cause: this.ended },
    );
  }
}
