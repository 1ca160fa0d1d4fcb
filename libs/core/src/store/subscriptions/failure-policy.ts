import { detached } from '../../support/detached.js';
import { KanthorQError } from '../../support/errors.js';
import { toFailure } from '../../support/failure.js';
import type { KanthorQLogger } from '../../support/logger.js';
import { check } from '../../support/rules.js';
import { messageOf, quote } from '../../support/text.js';
import type { MessageRow, StoredMessage } from '../messages/stored-message.js';
import { anErrorAction, type ErrorAction, type SubscriptionSettings } from './options.js';
import type { PartitionClaim } from './partition-claim.js';

/** A message that has failed and was not skipped. Its partition stays at it. */
export interface Failure {
  action: 'retry' | 'stop';
  /** What the handler threw. */
  thrown: unknown;
  error: KanthorQError;
}

/** What becomes of a message that was not handled. Each outcome is stored, so that an operator can see it. */
export class FailurePolicy<M> {
  constructor(
    private readonly settings: SubscriptionSettings<M>,
    private readonly logger: KanthorQLogger,
  ) {}

  /** Asks `onError`. Returns undefined if the message has been skipped. */
  async fail(
    claim: PartitionClaim,
    row: MessageRow,
    stored: StoredMessage<M> | undefined,
    thrown: unknown,
  ): Promise<Failure | undefined> {
    const { onError, name } = this.settings;
    const attempt = ++claim.failures;
    const context = {
      partition: claim.partition,
      position: row.place,
      messageId: row.id,
      storedMessage: stored,
      attempt,
    };
    let action: ErrorAction;
    try {
      action = typeof onError === 'string' ? onError : await detached(() => onError(thrown, context));
      check('The answer of onError', action, anErrorAction);
    } catch (problem) {
      this.log('error', row, `is retried, because onError failed: ${messageOf(problem)}`);
      action = 'retry';
    }
    const failure = toFailure(thrown);
    if (action === 'skip') {
      await this.skip(claim, row, failure.message, 'failed, and is skipped');
      return undefined;
    }
    await claim.flush({ ...failure, messageId: row.id, attempts: attempt, declinedBy: claim.declinedBy });
    const error = new KanthorQError(
      'HANDLER_FAILED',
      `The subscription ${quote(name)} failed at version ${row.version} of ${quote(row.key)} (attempt ${attempt}), ` +
        `and partition ${claim.partition} waits there until the handler succeeds or the message is skipped: ${messageOf(thrown)}`,
      { cause: thrown },
    );
    return { action, thrown, error };
  }

  async skip(claim: PartitionClaim, row: MessageRow, reason: string, what = 'is skipped'): Promise<void> {
    if (await claim.skip({ row, reason })) this.log('warn', row, `${what}: ${messageOf(reason)}`);
  }

  /** Gives the partition up at this message, for an instance that can handle it. */
  async leave(claim: PartitionClaim, row: MessageRow, instance: string, reason: string): Promise<void> {
    const again = claim.declinedBy.includes(instance);
    const message = `${reason}, so partition ${claim.partition} waits for another that is running or was a moment ago.`;
    if (!again) this.log('warn', row, `is left to another instance. ${message}`);
    await claim.flush({
      message,
      stack: '',
      messageId: row.id,
      attempts: claim.failures,
      declinedBy: again ? claim.declinedBy : [...claim.declinedBy, instance],
      offer: again ? 'again' : 'first',
    });
    claim.decline();
  }

  log(level: 'warn' | 'error', row: MessageRow, what: string): void {
    this.logger[level](
      `In the subscription ${quote(this.settings.name)}, version ${row.version} of ${quote(row.key)} ${what}`,
    );
  }
}
