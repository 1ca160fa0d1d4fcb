import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import {
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import { deferred } from '../../support/async.js';
import { ClaimLostError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { CLAIM_SLACK } from '../claims/claim-request.js';
import type { Claim } from '../claims/claim-runner.js';
import { settleInTransaction, standsIn } from '../tasks/settle-in-transaction.js';
import {
  COMPLETE,
  extendClaim,
  type Outcome,
  type SettledRow,
  type Standing,
  type StandingRow,
  standings,
} from '../tasks/settle-tasks.js';
import { type TaskResult, writeResults } from '../tasks/task-details.js';
import type { Settled, Settlement, Settler } from './settler.js';

/** An outcome in a transaction of the app's. It may be undone at any time, by a savepoint too, so it is never relied on. */
interface Written {
  tx: CallerTransaction;
  outcome: Outcome;
}

/** This worker's hold on one task's row: it is kept, lost, or settled at most once. */
export abstract class ClaimedTask implements Settled {
  abstract readonly subject: string;
  abstract readonly attemptCount: number;
  abstract readonly holdsKey: boolean;
  /** The outcome that was handed to the settler. */
  protected outcome: Outcome | undefined;
  protected written: Written | undefined;
  protected abortReason: Error | undefined;
  /** Resolves when an outcome that the handler asked for is stored. */
  protected stored: Promise<void> | undefined;
  /** Stored in the commit that completes the task. */
  protected result: TaskResult | undefined;
  /** The latest write that must come before the outcome. It never rejects. */
  private busy: Promise<unknown> | undefined;
  /** An extension that could not be written, because the app's transaction had the row. By the monotonic clock. */
  private keepUntil: number | undefined;
  private controller: AbortController | undefined;

  constructor(
    readonly claim: Claim,
    readonly eventId: string,
    protected readonly settler: Settler,
  ) {}

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.abortReason) this.controller.abort(this.abortReason);
    return this.controller.signal;
  }

  /** Whether its row may still be Running under its claim. */
  get held(): boolean {
    return !this.outcome && !this.abortReason;
  }

  settle(outcome: Outcome, extra?: Pick<Settlement, 'done' | 'result' | 'ifUndone' | 'earlier'>): void {
    this.outcome = outcome;
    const settlement = { delivery: this, outcome, ...extra };
    if (this.busy) this.settler.follow(this.busy.then(() => this.settler.add(settlement)));
    else this.settler.add(settlement);
  }

  /** Takes note of whether the database shows the row as Running under its claim. */
  async verified(running: boolean): Promise<void> {
    if (!this.held) return;
    if (running)
      return this.keepUntil === undefined ? undefined : this.keep(this.keepUntil - performance.now());
    if (!this.written || (await this.standing()) === 'lost') this.lose();
  }

  /** Keeps the row for at least `duration` more. If it is lost, the signal aborts. */
  protected keep(duration: number): Promise<void> {
    const until = performance.now() + duration;
    return this.beforeOutcome(async () => {
      if (!this.held) return;
      const { engine, consumer } = this.settler;
      const extend = extendClaim(consumer, this.claim.token, until - performance.now() + CLAIM_SLACK, [
        this.eventId,
      ]);
      const [answer] = await engine.db.query<SettledRow>(extend, { share: 'background', repeatable: true });
      const standing = answer?.refused ? await this.standing() : undefined;
      if (standing === 'lost' && this.held) this.lose();
      if (standing === 'held') this.keepUntil = Math.max(until, this.keepUntil ?? 0);
      else if ((this.keepUntil ?? 0) <= until + 1) this.keepUntil = undefined;
    });
  }

  protected beforeOutcome(write: () => Promise<void>): Promise<void> {
    const written = Promise.resolve(this.busy).then(write);
    this.busy = written.catch(() => {});
    return written;
  }

  /** Settles it as its handler asks, in the transaction if there is one. */
  protected async settleForHandler(
    decide: () => Outcome,
    options: TransactionOptions | undefined,
  ): Promise<void> {
    const finding = resolveTransaction(options, this.settler.engine.settings.transaction);
    const tx = finding && (await finding);
    if (this.abortReason) throw this.claimLost();
    if (tx) return this.settleIn(tx, decide());
    if (this.written && !this.outcome && (await this.writtenStands())) return;
    if (!this.outcome) {
      const { promise, resolve, reject } = deferred();
      this.stored = promise;
      const done = (stands: boolean): void => (stands ? resolve() : reject(this.claimLost()));
      this.settle(decide(), { done, result: this.result });
    }
    await this.stored;
  }

  /** Settles it once the app's transaction has ended: as that wrote it, or else as `ifUndone` says. */
  protected followTransaction({ tx, outcome }: Written, ifUndone: () => Outcome): void {
    this.outcome = outcome;
    this.settler.follow(
      tx.ended.then((end) => {
        // Another transaction may have written it before this one tried.
        if (end === 'rolled back') this.settle(ifUndone(), { earlier: outcome });
        else this.settle(outcome, { ifUndone, result: this.result });
      }),
    );
  }

  /** Notes that its row has been taken away: cancelled, replayed, or given to another worker. */
  protected lose(): void {
    this.abort(this.claimLost());
  }

  protected abort(reason: Error): void {
    this.abortReason ??= reason;
    this.controller?.abort(this.abortReason);
  }

  protected claimLost(): ClaimLostError {
    return new ClaimLostError(
      `The task for ${quote(this.eventId)} is no longer this worker's: it timed out, was cancelled, or was settled elsewhere. ` +
        'Let this error propagate, so that the transaction rolls back.',
      { cause: this.abortReason },
    );
  }

  private async settleIn(tx: CallerTransaction, outcome: Outcome): Promise<void> {
    if (this.outcome)
      throw new ClaimLostError(
        `The task for ${quote(this.eventId)} has been settled outside this transaction.`,
      );
    const { engine, consumer } = this.settler;
    const before = this.written;
    // Noted first, in case the handler ends without awaiting this.
    const written = (this.written = before?.tx === tx ? before : { tx, outcome });
    try {
      if (this.busy) await this.busy;
      if (await settleInTransaction(engine, consumer, tx, this, outcome)) {
        written.outcome = outcome;
        if (this.result && outcome === COMPLETE) await tx.run([writeResults(consumer, [this.result])]);
        // A rollback frees the row, and an extension may have been waiting for that.
        void tx.ended.then(() => this.verified(true)).catch(() => {});
        return;
      }
      // The first outcome stands.
      if (before?.tx === tx && (await standsIn(consumer, tx, this.claim.token, this.eventId))) return;
    } catch (error) {
      this.written = before;
      throw error;
    }
    this.written = before;
    await this.verified(false);
    throw this.claimLost();
  }

  /** Whether the outcome in the app's transaction has been committed, or may yet be. If not, it is forgotten. */
  private async writtenStands(): Promise<boolean> {
    const { engine, consumer } = this.settler;
    // An extension is refused if the row is locked, or is no longer Running.
    const probe = extendClaim(consumer, this.claim.token, 0, [this.eventId]);
    await this.busy;
    const [answer] = await engine.db.query<SettledRow>(probe, { share: 'background', repeatable: true });
    if (!answer?.refused) return Boolean((this.written = undefined));
    if ((await this.standing()) !== 'lost') return true;
    this.lose();
    throw this.claimLost();
  }

  private async standing(): Promise<Standing> {
    const { engine, consumer } = this.settler;
    const [row] = await engine.db.query<StandingRow>(standings(consumer, this.claim.token, [this.eventId]), {
      share: 'background',
      repeatable: true,
    });
    return row?.standing ?? 'lost';
  }
}
