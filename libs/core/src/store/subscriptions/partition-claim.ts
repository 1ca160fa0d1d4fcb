import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import {
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import { deferred } from '../../support/async.js';
import { ClaimLostError } from '../../support/errors.js';
import { anything, checkOptions } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import type { EntryRow } from '../messages/stored-message.js';
import { PageReader } from './page-reader.js';
import { type Move, movePosition, readPositionIn, type Skip, type StoredFailure } from './position-row.js';
import type { PositionRow, Positions } from './positions.js';
import { Releases } from './releases.js';

const BACKGROUND = { share: 'background', repeatable: true } as const;
/** A test's `drain` waits for this many retries of one message, as it does for a task's. */
const HOPELESS_AFTER = 25;

/** A transaction of the app's that has moved the position, and may yet roll back. */
interface Written {
  tx: CallerTransaction;
  /** The first message that its acks cover, and the position after the last. */
  from: number;
  through: number;
  /** Where the row is, as that transaction sees it. */
  rowId: string;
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
  /** The instances that have found that they cannot handle the message at `next`. */
  declinedBy: string[];
  /** Whether it has ended because that message is left to another instance. */
  declined = false;
  /** Set once no more handlers may start, and no more acks count. */
  ended: Error | undefined;
  /** The position that is known to have committed. */
  stored: number;
  private rowId: string;
  private written: Written | undefined;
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
    this.declinedBy = row.declined_by ?? [];
    this.rowId = row.row_id;
    this.pages = new PageReader(positions);
    this.stopListening = positions.engine.worker.onRevival(() => this.lose());
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get hopeless(): boolean {
    return this.failures >= HOPELESS_AFTER;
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
    if (this.declinedBy.length > 0) this.declinedBy = [];
  }

  /** Passes a message, and stores that at once together with the reason. Returns whether the claim held. */
  async skip(skip: Skip): Promise<boolean> {
    const { place } = skip.row;
    await this.recheck();
    if (this.next < place || !(await this.move({ target: place + 1, tx: this.written?.tx, skip })))
      return false;
    this.pass(place);
    return true;
  }

  /** Acks the messages from `from` to `position`. */
  ack(position: number, options: TransactionOptions | undefined, from: number = position): Promise<void> {
    const ack = this.writeAck(from, position + 1, options);
    // Kept, in case the handler ends without awaiting it.
    this.acks = Promise.allSettled([this.acks, ack]);
    return ack;
  }

  /** Like `confirm`, but a transaction that is still open is asked what it has kept, and not waited for. */
  async confirmSoFar(): Promise<{ undone: boolean }> {
    await this.acks;
    const undone = await this.recheck();
    if (!this.written) this.acks = undefined;
    return { undone };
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
  async flush(failure?: StoredFailure): Promise<void> {
    const unstored = (): boolean => this.next > (this.written?.through ?? this.stored);
    const doubtful = this.written && !this.ended && (failure || unstored() || !this.written.tx.open);
    const undone = doubtful && (await this.confirmSoFar()).undone;
    // An open ack has locked the row, so what follows it can only share its fate.
    if (this.written && this.ended) return;
    if (unstored() || (failure && !undone))
      await this.move({ target: this.next, tx: this.written?.tx, failure: undone ? undefined : failure });
  }

  /** Ends the claim, so that another instance can take the partition. */
  decline(): void {
    this.declined = !this.ended;
    this.lose();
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

  /** Waits for the transaction in `written` to end. Returns whether its ack has been undone. */
  private async readBack(): Promise<boolean> {
    const { written, positions } = this;
    if (written) {
      if (await written.tx.isOpen()) await this.unlessEnded(written.tx.ended);
      if (this.ended) return true;
      // A commit proves nothing, as a savepoint may have undone the ack.
      const [row] = await positions.engine.db.query<PositionRow>(
        positions.read(this.partition, this.token),
        BACKGROUND,
      );
      if (row?.generation !== this.generation) this.lose();
      else this.noteStored(row.position, row.row_id);
    }
    this.written = undefined;
    const undone = written !== undefined && this.stored < written.through;
    if (undone) this.next = Math.max(this.stored, written.from);
    else if (this.stored > this.next) this.pass(this.stored - 1);
    return undone;
  }

  /** The same without waiting. A rollback to a savepoint shows only from inside the transaction, so that is asked. */
  private async recheck(): Promise<boolean> {
    const { written } = this;
    if (!written) return false;
    if (!(await written.tx.isOpen())) return this.readBack();
    let seen: { reached: number | null; row_id: string };
    try {
      seen = await readPositionIn(written.tx, this.positions, this.partition, written.rowId);
    } catch (error) {
      if (await written.tx.isOpen()) throw error;
      return this.readBack();
    }
    const reached = seen.reached ?? 0;
    if (reached >= written.through) return false;
    this.next = Math.max(reached, written.from);
    this.written = reached > this.stored ? { ...written, through: reached, rowId: seen.row_id } : undefined;
    return true;
  }

  private async writeAck(
    from: number,
    through: number,
    options: TransactionOptions | undefined,
  ): Promise<void> {
    const finding = resolveTransaction(options, this.positions.engine.settings.transaction);
    if (options) checkOptions('ack', options, { tx: anything });
    const given = finding && (await finding);
    if (!given && through <= this.stored) return;
    // An ack covers all before it, so it must not follow a rollback of an earlier one.
    if (this.written) await this.recheck();
    if (!given && through <= this.stored) return;
    if (this.ended || this.next < from) throw this.claimLost();
    const { written } = this;
    const tx = given ?? written?.tx;
    // In a transaction an ack must be the first, or its effects would happen twice. A repeat in the same one is harmless.
    const repeat = written !== undefined && written.tx === tx && through <= written.through;
    const mustAdvance = tx !== undefined && !repeat;
    if (!(await this.move({ target: through, tx, mustAdvance }, from))) throw this.claimLost();
  }

  private async move(move: Omit<Move, 'rowId'>, from: number = this.next): Promise<boolean> {
    const { target, tx } = move;
    const earlier = this.written?.tx === tx ? this.written : undefined;
    const seenAt = earlier?.rowId ?? this.rowId;
    const written = tx && {
      tx,
      from: this.written?.from ?? from,
      through: Math.max(target, earlier?.through ?? 0),
      rowId: seenAt,
    };
    if (written) this.written = written;
    const rowId = await movePosition(this.positions, this, { ...move, rowId: seenAt });
    if (rowId === undefined) this.lose();
    else if (written) written.rowId = rowId;
    else this.noteStored(Math.max(this.stored, target), rowId);
    return rowId !== undefined;
  }

  private noteStored(position: number, rowId: string): void {
    if (position > this.stored) this.positions.announceMove();
    this.stored = position;
    this.rowId = rowId;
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
