import {
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import type { EncodedBody } from '../../events/codec.js';
import { toUndecodedEvent, type UndecodedEvent } from '../../log/stored-event.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { settlesWithin } from '../../support/async.js';
import { aDelay, retryDelay } from '../../support/backoff.js';
import { ClaimLostError, DiscardError, KanthorQError } from '../../support/errors.js';
import { toFailure } from '../../support/failure.js';
import { logFailure } from '../../support/loop.js';
import { check } from '../../support/rules.js';
import { messageOf, quote } from '../../support/text.js';
import { CLAIM_SLACK } from '../claims/claim-request.js';
import type { Claim } from '../claims/claim-runner.js';
import type { ClaimedRow } from '../claims/fetch-claim.js';
import type { SubscriberSettings } from '../consumers/subscribe-options.js';
import { COMPLETE, HAND_BACK, type Outcome } from '../tasks/settle-tasks.js';
import { noResult, type TaskResult, writeProgress, writeResults } from '../tasks/task-details.js';
import { type Task, TaskState } from '../tasks/task.js';
import { ClaimedTask } from './claimed-task.js';
import { encodeProgress, ProgressWriter } from './progress-writer.js';
import type { Settler } from './settler.js';

/** How a handler ended. `shared` if the error came from a call that had other messages too. */
export type HandlerEnd = { error: unknown; shared?: boolean } | undefined;

const ROLLED_BACK = 'The transaction that acknowledged this task rolled back.';
/** A claim's slack covers a wait off the clock that is shorter than this. */
const SHORT_WAIT = 500;

/** One claimed task on its way through a handler: its time, and what the handler's calls and its end mean for it. */
export class Delivery extends ClaimedTask {
  readonly task: Task;
  readonly subject: string;
  readonly attemptCount: number;
  readonly holdsKey: boolean;
  readonly size: number;
  waitTime: number | undefined;
  runTime: number | undefined;
  /** For its handler's span. */
  nacked: { error: unknown } | undefined;
  private row: ClaimedRow | undefined;
  /** By the monotonic clock. While its clock is stopped, `timeLeft` stands in for `endsAt`. */
  private startedAt: number | undefined;
  private endsAt = Infinity;
  private timeLeft: number | undefined;
  private progressWriter: ProgressWriter | undefined;
  /** It was acked before its handler had returned a result. */
  private owesResult = false;

  constructor(
    claim: Claim,
    row: ClaimedRow,
    settler: Settler,
    private readonly settings: SubscriberSettings,
  ) {
    super(claim, row.id, settler);
    this.row = row;
    this.size = row.size;
    this.subject = row.subject;
    this.attemptCount = row.attempt_count ?? 1;
    this.holdsKey = row.holds_key ?? (claim.keyed && row.key !== null);
    this.task = {
      eventId: row.id,
      subject: row.subject,
      state: TaskState.Running,
      attemptCount: this.attemptCount,
      retryCount: row.retry_count ?? 0,
      errors: row.attempted_error ?? [],
      scheduleAt: claim.claimedAt + claim.visibilityTimeout + CLAIM_SLACK,
      attemptedAt: claim.claimedAt,
      finalizedAt: undefined,
      createdAt: row.task_created_at ?? claim.claimedAt,
      updatedAt: claim.claimedAt,
      keyTurn: this.holdsKey ? 'holds' : undefined,
    };
  }

  /** When its handler's time is up, by the monotonic clock. */
  get deadline(): number {
    return this.timeLeft === undefined ? this.endsAt : performance.now() + this.timeLeft;
  }

  /** Starts its handler's clock. */
  start(time: number): void {
    const { claim, row } = this;
    this.startedAt = time;
    this.endsAt = time + claim.visibilityTimeout;
    claim.starts?.note(this.held);
    if (row && this.attemptCount === 1)
      this.waitTime =
        Math.max(0, claim.claimedAt - Math.max(row.created_at, row.deliver_at ?? 0)) +
        time -
        claim.receivedAt;
  }

  /** Settles one that no handler has seen. */
  skip(outcome: Outcome = HAND_BACK): void {
    this.claim.starts?.note(false);
    this.settle(outcome);
  }

  /** Gives its event away, once. A body is thus garbage as soon as its handler is done, and not only after the ack. */
  takeEvent(): UndecodedEvent {
    const row = this.row as ClaimedRow;
    this.row = undefined;
    return toUndecodedEvent(row);
  }

  ack(options?: TransactionOptions): Promise<void> {
    if (this.settings.keepResult && !this.result && this.held) {
      this.setResult(noResult(this.settler.engine.worker.id));
      this.owesResult = true;
    }
    return this.settleNow(() => COMPLETE, options);
  }

  nack(error: unknown, options?: TransactionOptions): Promise<void> {
    this.nacked = { error };
    return this.settleNow(() => this.failure({ error }), options);
  }

  async snooze(delay: number): Promise<void> {
    check('The delay of snooze', delay, aDelay);
    await this.settleNow(() => ({ state: TaskState.Available, delay: Math.ceil(delay) }), { tx: null });
  }

  async extend(duration: number): Promise<void> {
    check('The duration of extend', duration, aDelay);
    if (this.abortReason) throw this.claimLost();
    const deadline = performance.now() + duration;
    await this.keep(duration);
    if (this.abortReason) throw this.claimLost();
    this.endsAt = Math.max(this.endsAt, deadline);
  }

  async progress(value: unknown): Promise<void> {
    const json = encodeProgress(value);
    if (this.abortReason) throw this.claimLost();
    const { engine, consumer } = this.settler;
    this.progressWriter ??= new ProgressWriter(async (latest) => {
      await engine.db
        .query(writeProgress(consumer, this.claim.token, this.eventId, latest), {
          share: 'background',
          repeatable: true,
        })
        .catch((error: unknown) => logFailure(engine.logger, 'Storing progress', error));
    });
    await this.progressWriter.set(json);
  }

  /** Stops its handler's clock, and keeps its claim, until `waiting` settles. It never rejects. */
  async offTheClock(waiting: Promise<unknown>): Promise<void> {
    const timeLeft = (this.timeLeft = Math.max(1, this.endsAt - performance.now()));
    const keep = (duration: number): Promise<void> => this.keep(duration).catch(() => {});
    void this.claim.starts?.postpone(waiting);
    if (!(await settlesWithin(waiting, SHORT_WAIT))) {
      do await keep(timeLeft + SHORT_WAIT);
      while (!(await settlesWithin(waiting, Math.max(timeLeft / 2, SHORT_WAIT))) && this.held);
      await keep(timeLeft);
    }
    const time = performance.now();
    if (this.waitTime !== undefined) this.waitTime += time - (this.startedAt ?? time);
    this.startedAt = time;
    this.endsAt = time + timeLeft;
    this.timeLeft = undefined;
  }

  /** Encodes what its handler returned, if that is to be kept. The work is done, so a bad result does not fail it. */
  async noteResult(value: unknown): Promise<void> {
    if (!this.settings.keepResult) return;
    this.stopOwingResult();
    if (value === undefined) return;
    const { engine, consumer } = this.settler;
    const { codec, limits } = engine.settings;
    try {
      const result = await codec.encode(value);
      if (result.bytes.length > limits.bodyBytes)
        throw new RangeError(
          `it is ${result.bytes.length} bytes, and limits.bodyBytes is ${limits.bodyBytes}`,
        );
      this.setResult(result);
    } catch (error) {
      engine.logger.error(
        `${quote(consumer.name)} handled ${quote(this.eventId)}, but its result is not kept: ${messageOf(error)}. Return plain data.`,
      );
    }
  }

  async keepResultIn(handle: TransactionOptions['tx'], value: unknown): Promise<void> {
    if (!this.settings.keepResult) return;
    const { engine, consumer } = this.settler;
    await this.noteResult(value);
    const result = this.result ?? this.setResult(noResult());
    // An ack that is yet to come stores it.
    const tx = this.written && (await resolveTransaction({ tx: handle }, engine.settings.transaction));
    if (tx) await tx.run([writeResults(consumer, [result])]);
  }

  /** Settles it by how its handler ended, unless the handler has seen to that. */
  finish(end: HandlerEnd, time: number): void {
    this.stopWorking(time);
    this.stopOwingResult();
    const { written, outcome, result } = this;
    if (written && !outcome) {
      const undone = (): Outcome =>
        !end && written.outcome.error ? written.outcome : this.failure(end ?? { error: ROLLED_BACK });
      return this.followTransaction(written, () => (this.abortReason ? HAND_BACK : undone()));
    }
    if (!outcome) {
      if (this.abortReason) return this.settle(HAND_BACK);
      if (end) return this.settle(this.failure(end));
      return result ? this.settle(COMPLETE, { result }) : this.settle(COMPLETE);
    }
    if (result && outcome === COMPLETE) return this.settler.follow(this.writeLateResult(result));
    if (!end || this.abortReason || outcome.error || end.error instanceof ClaimLostError) return;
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
    const owed = this.stopOwingResult();
    if (!this.outcome) {
      this.stopWorking(performance.now());
      if (this.written) this.followTransaction(this.written, () => outcome);
      else this.settle(outcome);
    } else if (owed) this.settler.follow(this.writeLateResult(owed));
    this.abort(reason);
  }

  private settleNow(decide: () => Outcome, options: TransactionOptions | undefined): Promise<void> {
    this.stopWorking(performance.now());
    return this.settleForHandler(decide, options);
  }

  private stopWorking(time: number): void {
    const { progressWriter, startedAt } = this;
    if (startedAt !== undefined) this.runTime = time - startedAt;
    if (progressWriter) void this.beforeOutcome(() => progressWriter.flush());
  }

  /** Notes that the result which it owes, if it does, will not come later than now. */
  private stopOwingResult(): TaskResult | false {
    const owed = this.owesResult;
    this.owesResult = false;
    return owed && this.setResult(noResult());
  }

  private setResult(result: EncodedBody): TaskResult {
    return (this.result = { eventId: this.eventId, taskCreatedAt: this.task.createdAt, result });
  }

  /** For a handler that acked before it returned. */
  private async writeLateResult(result: TaskResult): Promise<void> {
    const { engine, consumer } = this.settler;
    try {
      await this.stored;
      await engine.db.query(writeResults(consumer, [result], this.claim.token), {
        share: 'background',
        repeatable: true,
      });
      engine.wakeups.wake(topics.ended(consumer));
    } catch (error) {
      if (!(error instanceof ClaimLostError)) logFailure(engine.logger, 'Storing a result', error);
    }
  }

  private get retriesLeft(): boolean {
    return this.task.retryCount < this.claim.attemptMax;
  }

  private failure({ error: thrown, shared }: NonNullable<HandlerEnd>): Outcome {
    const error = toFailure(thrown);
    const discard = isDiscard(thrown);
    if (!this.retriesLeft || (discard && !shared)) return { state: TaskState.Discarded, error };
    // Which event of the batch was meant shows when it has been split.
    if (discard) return { state: TaskState.Retryable, error, delay: 0, spendsRetry: true };
    const { engine, consumer } = this.settler;
    const delay = retryDelay(this.settings.backoff, this.task.retryCount + 1, thrown, (problem) =>
      engine.logger.error(
        `The backoff of ${quote(consumer.name)} failed, so the default applies: ${messageOf(problem)}`,
      ),
    );
    return { state: TaskState.Retryable, error, delay, spendsRetry: true };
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
