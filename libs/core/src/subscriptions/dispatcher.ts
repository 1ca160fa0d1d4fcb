import { hasCode } from '../database/failures.js';
import { KanthorQError } from '../errors.js';
import { metadataOf } from '../events/stored-event.js';
import { defaultSerializer, type MessageClass } from '../store/serializer.js';
import type { StoreRef } from '../store/store-ref.js';
import { type MessageRow, type StoredMessage, toStoredMessage } from '../store/stored-message.js';
import { isPromiseLike } from '../support/async.js';
import { detached } from '../support/detached.js';
import { check } from '../support/rules.js';
import { messageOf, quote } from '../support/text.js';
import { toFailure } from '../tasks/task.js';
import type { MessageHandlerRegister } from './handler-register.js';
import { anErrorAction, type ErrorAction, type SubscriptionSettings } from './options.js';
import type { PartitionClaim } from './partition-claim.js';
import { DeliveredMessage, type SubscriptionMessage } from './subscription-message.js';

/** A message that has failed and was not skipped. Its partition stays at it. */
export interface Failure {
  action: 'retry' | 'stop';
  /** What the handler threw. */
  thrown: unknown;
  error: KanthorQError;
}

const ROLLED_BACK = 'The transaction that acknowledged this message rolled back.';

/** Runs a subscription's handlers on the messages of a claimed partition, one at a time. */
export class Dispatcher<M> {
  /** How many messages it has ever given to a handler. */
  started = 0;

  constructor(
    private readonly store: StoreRef<M>,
    private readonly settings: SubscriptionSettings<M>,
    private readonly handlers: MessageHandlerRegister<M>,
  ) {}

  /** Handles one batch below the position `head`, or as much of it as `goOn` allows. It throws only if the database fails. */
  async handleBatch(
    claim: PartitionClaim,
    head: number,
    goOn: () => boolean,
    readAhead = false,
  ): Promise<Failure | undefined> {
    const { batchSize, concurrency, ackStrategy } = this.settings;
    // An outage may have left the last batch unstored.
    await claim.confirm();
    await claim.flush();
    if (claim.next >= head) return undefined;
    const bytes = this.store.engine.settings.limits.pullBytes / concurrency;
    for (const row of await claim.fetch(
      Math.min(batchSize, head - claim.next),
      bytes,
      readAhead ? head : 0,
    )) {
      const checking = claim.ensureHeld();
      if (checking) await checking;
      if (claim.ended || !goOn()) break;
      if (row.id === null) {
        claim.pass(row.place);
        continue;
      }
      let stored: StoredMessage<M> | undefined;
      let end: { thrown: unknown } | undefined;
      let handled = true;
      try {
        const decoded = toStoredMessage(this.store, row);
        stored = decoded instanceof Promise ? await decoded : decoded;
        const handler = this.handlerOf(row, stored.message);
        handled = handler !== undefined;
        const result = handler && this.call(handler, row, new DeliveredMessage(claim, row.place, stored));
        if (isPromiseLike(result)) await result;
      } catch (thrown) {
        handled = stored !== undefined || !this.isOfNoInterest(row, thrown);
        if (handled) end = { thrown };
      }
      if (claim.acked && (await claim.confirm()).undone) end ??= { thrown: new Error(ROLLED_BACK) };
      if (claim.ended) break;
      if (end && claim.next > row.place)
        this.log('warn', row, `failed after it was acked: ${messageOf(end.thrown)}`);
      else if (end) {
        const failure = await this.fail(claim, row, stored, end.thrown);
        if (failure) return failure;
      }
      claim.pass(row.place);
      if (handled && ackStrategy === 'single') await claim.flush();
    }
    await claim.flush();
    return undefined;
  }

  private call(
    handler: (message: SubscriptionMessage<M>) => unknown,
    row: MessageRow,
    message: SubscriptionMessage<M>,
  ): unknown {
    const { engine, stream } = this.store;
    const { middleware, name } = this.settings;
    const from = (index: number): unknown => {
      const wrap = middleware[index];
      return wrap ? wrap(message, async () => from(index + 1)) : handler(message);
    };
    this.started++;
    const event = { id: row.id, subject: row.subject, metadata: metadataOf(row) };
    return detached(() =>
      engine.telemetry.process({ stream: stream.name, group: name, events: [event] }, () => from(0)),
    );
  }

  private handlerOf(row: MessageRow, message: M): ((message: SubscriptionMessage<M>) => unknown) | undefined {
    const type = this.typeOf(row, message);
    const handler = this.handlers.find(type, message);
    if (handler || type === row.subject) return handler;
    // A field named "type" may be the app's own data, and then the message is still written as it was stored.
    const former = this.handlers.find(row.subject, undefined);
    return former && this.store.serializer.serialize(message).type === row.subject ? former : undefined;
  }

  /** The serializer may have given it a newer type than the one that is stored. */
  private typeOf(row: MessageRow, message: M): string {
    const { constructor, type } = Object(message) as { constructor?: MessageClass; type?: unknown };
    return (
      (constructor && this.store.serializer.typeOf?.(constructor)) ??
      (typeof type === 'string' ? type : row.subject)
    );
  }

  /** Whether it is certain that no handler wants a message that cannot be read. */
  private isOfNoInterest(row: MessageRow, error: unknown): boolean {
    if (this.handlers.find(row.subject, undefined)) return false;
    return (
      (this.store.serializer as unknown) === defaultSerializer ||
      hasCode((error as Error).cause, 'UNKNOWN_MESSAGE_TYPE')
    );
  }

  /** Returns undefined if the message is to be skipped. */
  private async fail(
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
    if (action === 'skip') {
      this.log('warn', row, `failed, and is skipped: ${messageOf(thrown)}`);
      return undefined;
    }
    await claim.flush({ ...toFailure(thrown), messageId: row.id, attempts: attempt });
    const error = new KanthorQError(
      'HANDLER_FAILED',
      `The subscription ${quote(name)} failed at version ${row.version} of ${quote(row.key)} (attempt ${attempt}), ` +
        `and partition ${claim.partition} waits there until the handler succeeds or onError skips it: ${messageOf(thrown)}`,
      { cause: thrown },
    );
    return { action, thrown, error };
  }

  private log(level: 'warn' | 'error', row: MessageRow, what: string): void {
    this.store.engine.logger[level](
      `In the subscription ${quote(this.settings.name)}, version ${row.version} of ${quote(row.key)} ${what}`,
    );
  }
}
