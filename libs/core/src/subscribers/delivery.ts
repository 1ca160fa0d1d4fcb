import { CLAIM_SLACK } from '../claims/claim-request.js';
import type { Claim } from '../claims/claimer.js';
import type { ClaimedRow } from '../claims/fetch-claim.js';
import type { CallerTransaction } from '../database/caller-transaction.js';
import { resolveTransaction, type TransactionOptions } from '../database/transaction-handle.js';
import { ClaimLostError, DiscardError, KanthorQError } from '../errors.js';
import { toUndecodedEvent, type UndecodedEvent } from '../events/stored-event.js';
import { deferred } from '../support/async.js';
import { check } from '../support/rules.js';
import { messageOf, quote } from '../support/text.js';
import { aDelay, type Backoff, retryDelay } from '../tasks/backoff.js';
import { COMPLETE, extendClaim, HAND_BACK, type Outcome, type SettledRow } from '../tasks/settle-tasks.js';
import { type Task, TaskState, toFailure } from '../tasks/task.js';
import type { Settlement, Settler } from './settler.js';

/** How a handler ended. */
export type HandlerEnd = { error: unknown } | undefined;

const ROLLED_BACK = 'The transaction that acknowledged this task rolled back.';

/** One claimed task in this process, from its claim until it is settled. It is settled at most once. */
export class Delivery {
  readonly eventId: string;
  readonly task: Task;
  readonly size: number;
  /** When its handler's time is up, by the monotonic clock. */
  deadline = Infinity;
  private row: ClaimedRow | undefined;
  private controller: AbortController | undefined;
  private abortReason: Error | undefined;
  /** The outcome that was handed to the settler. */
  private outcome: Outcome | undefined;
  /** Resolves when an outcome that the handler asked for is stored. */
  private stored: Promise<void> | undefined;
  /** The latest outcome written in a transaction of the app's, which may yet roll back. */
  private written: { tx: CallerTransaction; outcome: Outcome } | undefined;
  /** The latest extension. It locks the row, which another write would take for a lost claim. It never rejects. */
  private extending: Promise<unknown> | undefined;

  constructor(
    readonly claim: Claim,
    row: ClaimedRow,
    private readonly settler: Settler,
    private readonly backoff: Backoff,
  ) {
    this.row = row;
    this.eventId = row.id;
    this.size = row.size;
    this.task = {
      eventId: row.id,
      subject: row.subject,
      state: TaskState.Running,
      attemptCount: row.attempt_count ?? 1,
      retryCount: row.retry_count ?? 0,
      errors: row.attempted_error ?? [],
      scheduleAt: claim.claimedAt + claim.visibilityTimeout + CLAIM_SLACK,
      attemptedAt: claim.claimedAt,
      finalizedAt: undefined,
      createdAt: row.task_created_at ?? claim.claimedAt,
      updatedAt: claim.claimedAt,
      keyTurn: (row.holds_key ?? (claim.keyed && row.key !== null)) ? 'holds' : undefined,
    };
  }

  /** Gives its event away, once. A body is thus garbage as soon as its handler is done, and not only after the ack. */
  takeEvent(): UndecodedEvent {
    const row = this.row as ClaimedRow;
    this.row = undefined;
    return toUndecodedEvent(row);
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.abortReason) this.controller.abort(this.abortReason);
    return this.controller.signal;
  }

  /** Whether its row should still be Running under its claim. */
  get held(): boolean {
    return !this.outcome && !this.written && !this.abortReason;
  }

  ack(options?: TransactionOptions): Promise<void> {
    return this.settleForHandler(() => COMPLETE, options);
  }

  nack(error: unknown, options?: TransactionOptions): Promise<void> {
    return this.settleForHandler(() => this.failure(error), options);
  }

  async snooze(delay: number): Promise<void> {
    check('The delay of snooze', delay, aDelay);
    await this.settleForHandler(() => ({ state: TaskState.Available, delay: Math.ceil(delay) }), {
      tx: null,
    });
  }

  async extend(duration: number): Promise<void> {
    check('The duration of extend', duration, aDelay);
    if (this.abortReason) throw this.claimLost();
    const deadline = performance.now() + duration;
    const extended = Promise.resolve(this.extending).then(() => this.extendRow(duration));
    this.extending = extended.catch(() => {});
    await extended;
    if (this.abortReason) throw this.claimLost();
    this.deadline = Math.max(this.deadline, deadline);
  }

  private async extendRow(duration: number): Promise<void> {
    if (!this.held) return;
    const { engine, consumer } = this.settler;
    const extend = extendClaim(consumer, this.claim.token, duration + CLAIM_SLACK, [this.eventId]);
    const [answer] = await engine.db.query<SettledRow>(extend, { lane: 'background', repeatable: true });
    if (answer?.refused && this.held) this.lose();
  }

  /** Settles it by how its handler ended, unless the handler has seen to that. */
  finish(end: HandlerEnd): void {
    if (this.written && !this.outcome) return this.settler.follow(this.followTransaction(this.written, end));
    if (!this.outcome)
      return this.settle(this.abortReason ? HAND_BACK : end ? this.failure(end.error) : COMPLETE);
    if (!end || this.abortReason || this.outcome.error || end.error instanceof ClaimLostError) return;
    const { engine, consumer } = this.settler;
    engine.logger.warn(
      `${quote(consumer.name)} failed after it had settled ${quote(this.eventId)}: ${messageOf(end.error)}`,
    );
  }

  timeOut(): void {
    const reason = new KanthorQError(
      'HANDLER_TIMEOUT',
      `The handler timed out: it ran past its visibilityTimeout of ${this.claim.visibilityTimeout} ms. Raise that, or call message.extend().`,
    );
    const error = { message: reason.message, stack: '' };
    this.interrupt(
      reason,
      this.retriesLeft
        ? { state: TaskState.Running, error, spendsRetry: true }
        : { state: TaskState.Discarded, error },
    );
  }

  /** Takes it from its running handler, whose own outcome no longer counts. */
  interrupt(reason: Error, outcome: Outcome): void {
    if (this.written && !this.outcome)
      this.settler.follow(this.followTransaction(this.written, undefined, outcome));
    else if (!this.outcome) this.settle(outcome);
    this.abort(reason);
  }

  /** Notes that its row has been taken away: cancelled, replayed, or given to another worker. */
  lose(): void {
    this.abort(this.claimLost());
  }

  settle(outcome: Outcome, done?: Settlement['done']): void {
    this.outcome = outcome;
    const settlement = { delivery: this, outcome, done };
    if (this.extending) this.settler.follow(this.extending.then(() => this.settler.add(settlement)));
    else this.settler.add(settlement);
  }

  private async settleForHandler(
    decide: () => Outcome,
    options: TransactionOptions | undefined,
  ): Promise<void> {
    const finding = resolveTransaction(options, this.settler.engine.settings.transaction);
    const tx = finding && (await finding);
    if (this.abortReason) throw this.claimLost();
    if (tx) return this.settleInTransaction(tx, decide());
    // The row is locked by that transaction, or settled by it, so the first outcome stands.
    if (this.written && (this.written.tx.open || (await this.written.tx.ended) === 'committed')) return;
    if (!this.outcome) {
      const { promise, resolve, reject } = deferred();
      this.stored = promise;
      this.settle(decide(), (held) => (held ? resolve() : reject(this.claimLost())));
    }
    await this.stored;
  }

  private async settleInTransaction(tx: CallerTransaction, outcome: Outcome): Promise<void> {
    if (this.outcome)
      throw new ClaimLostError(
        `The task for ${quote(this.eventId)} has been settled outside this transaction.`,
      );
    const before = this.written;
    const repeated = before?.tx === tx;
    // Noted first, in case the handler ends without awaiting this.
    const written = (this.written = repeated ? before : { tx, outcome });
    let held: boolean;
    try {
      if (this.extending) await this.extending;
      held = await this.settler.settleIn(tx, { delivery: this, outcome });
    } catch (error) {
      this.written = before;
      throw error;
    }
    // A repeat finds the row settled, unless a savepoint has undone that.
    if (held) written.outcome = outcome;
    else if (!repeated) {
      this.written = before;
      if (!before) this.lose();
      throw this.claimLost();
    }
  }

  /** If the row is still Running once the transaction has ended, what was written in it has been undone. */
  private async followTransaction(
    written: { tx: CallerTransaction; outcome: Outcome },
    end: HandlerEnd,
    instead?: Outcome,
  ): Promise<void> {
    this.outcome = written.outcome;
    const committed = (await written.tx.ended) === 'committed';
    const outcome =
      instead ??
      (end ? this.failure(end.error) : written.outcome.error ? written.outcome : this.failure(ROLLED_BACK));
    this.settler.add({ delivery: this, outcome, otherwise: committed ? written.outcome : undefined });
  }

  private get retriesLeft(): boolean {
    return this.task.retryCount < this.claim.attemptMax;
  }

  private failure(thrown: unknown): Outcome {
    const error = toFailure(thrown);
    if (!this.retriesLeft || isDiscard(thrown)) return { state: TaskState.Discarded, error };
    const { engine, consumer } = this.settler;
    const delay = retryDelay(this.backoff, this.task.retryCount + 1, thrown, (problem) =>
      engine.logger.error(
        `The backoff of ${quote(consumer.name)} failed, so the default applies: ${messageOf(problem)}`,
      ),
    );
    return { state: TaskState.Retryable, error, delay, spendsRetry: true };
  }

  private abort(reason: Error): void {
    this.abortReason ??= reason;
    this.controller?.abort(this.abortReason);
  }

  private claimLost(): ClaimLostError {
    return new ClaimLostError(
      `The task for ${quote(this.eventId)} is no longer this worker's: it timed out, was cancelled, or was settled elsewhere. ` +
        'Let this error propagate, so that the transaction rolls back.',
      { cause: this.abortReason },
    );
  }
}

function isDiscard(thrown: unknown): boolean {
  try {
    return thrown instanceof DiscardError;
  } catch {
    // A revoked Proxy throws at every touch.
    return false;
  }
}
