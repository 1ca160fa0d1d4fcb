import { resolveTransaction, writeIn } from '../../database/transactions/transaction-handle.js';
import { anEventId } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { aName, anything, check, checkOptions, wholeNumber } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import type { WriteResult } from '../messages/append.js';
import type { SerializedMessage } from '../messages/serializer.js';
import type { SkipOptions, SkippedMessage } from '../partitions/failures.js';
import { awaitPartitioning, deleteSubscription, resetPositions, skipMessage } from './change-positions.js';
import { listSkipped, type ListSkippedOptions, type SkippedPage } from './list-skipped.js';
import { findProjection, type LocalSubscription } from './local-subscription.js';
import { aStartPoint, type ResetOptions } from './options.js';
import type { Positions } from './positions.js';
import { nextMessages } from './pull.js';
import { lookUpSubscription, type SubscriptionName } from './registry.js';
import type { SubscriptionMessage } from './subscription-message.js';
import { readSubscriptionStats, type SubscriptionStats } from './subscription-stats.js';
import { waitForWrite, type WaitForWriteOptions } from './waiters.js';

/** A named position in each partition of an aggregated stream. */
export class Subscription<M = SerializedMessage> {
  readonly name: string;
  readonly #engine: Engine;
  readonly #names: SubscriptionName;
  /** Gives undefined if this process knows it only by name. */
  readonly #local: () => LocalSubscription<M> | undefined;

  /** @internal */
  constructor(engine: Engine, names: SubscriptionName, local: () => LocalSubscription<M> | undefined) {
    this.name = names.name;
    this.#engine = engine;
    this.#names = names;
    this.#local = local;
  }

  /** Whether it has been started in this process, and has not stopped since. */
  get running(): boolean {
    return this.#local()?.running ?? false;
  }

  /**
   * Up to `count` of the messages that have committed by now, from partitions that no other worker holds.
   * A message is acked when the loop asks for the next or runs out. One at which it throws or breaks off comes again.
   */
  async *getNextMessages(options: { count: number }): AsyncGenerator<SubscriptionMessage<M>, void> {
    checkOptions('getNextMessages', options, { count: wholeNumber(1, Number.MAX_SAFE_INTEGER) }, ['count']);
    yield* nextMessages(this.#opened('getNextMessages').parts, options.count);
  }

  /**
   * Handles all that has committed by now, in the partitions that no other worker holds. It waits for no
   * backoff: if a message fails and is not skipped, it rejects, and the next call begins at that message.
   */
  async runOnce(): Promise<void> {
    await this.#opened('runOnce').runOnce();
  }

  /** Keeps handling messages in the background, until `stop()` or `q.close()`. It resolves once it has started. */
  async start(): Promise<void> {
    await this.#opened('start').start();
  }

  /**
   * Lets running handlers finish, stores the positions and hands the partitions over. At `shutdownTimeout` it
   * aborts the handlers. A handler must not await it, as it would wait for itself.
   */
  async stop(): Promise<void> {
    await this.#local()?.stop();
  }

  /** Resolves once it has gone past a write, in whichever process, or at once if it does not cover that entity stream. */
  waitFor(write: WriteResult, options: WaitForWriteOptions = {}): Promise<void> {
    return waitForWrite(() => this.#positions(), this.name, write, options);
  }

  /** Moves every partition to a start point, in all processes. With `tx`, a read model can be emptied in the same commit. */
  async reset(options: ResetOptions = {}): Promise<void> {
    const tx = await resolveTransaction(options, this.#engine.settings.transaction);
    checkOptions('reset', options, { start: aStartPoint, tx: anything });
    const { start = 'beginning' } = options;
    if (start !== 'beginning') {
      await (this.#local()?.parts.projector.heads() ??
        awaitPartitioning(await lookUpSubscription(this.#engine, this.#names)));
    }
    const positions = await this.#positions();
    await writeIn(tx, options, (open) => resetPositions(positions, start, open));
  }

  /** Passes the message at which a partition is stuck, whichever process holds it, and records that. */
  async skip(partition: number, options: SkipOptions = {}): Promise<SkippedMessage> {
    check('The partition', partition, wholeNumber(0));
    checkOptions('skip', options, { messageId: anEventId });
    return skipMessage(await this.#positions(), partition, options);
  }

  /** The messages that it has skipped, each with the reason. The one that was written last comes first. */
  async skipped(options: ListSkippedOptions = {}): Promise<SkippedPage> {
    return listSkipped(await this.#positions(), options);
  }

  /** Forgets its positions, and stops it in all processes. */
  async delete(): Promise<void> {
    const positions = await this.#positions();
    await this.stop();
    await deleteSubscription(positions);
  }

  /** How many committed messages it has yet to pass. */
  async lag(): Promise<number> {
    return (await this.stats()).lag;
  }

  async stats(): Promise<SubscriptionStats> {
    const positions = await this.#positions();
    const [stats] = await readSubscriptionStats(this.#engine, positions.number);
    if (!stats) throw positions.notFound();
    return stats;
  }

  async #positions(): Promise<Positions> {
    return (this.#local()?.parts ?? (await lookUpSubscription(this.#engine, this.#names))).positions;
  }

  #opened(call: string): LocalSubscription<M> {
    const local = this.#local();
    if (local) return local;
    throw new KanthorQError(
      'INVALID_OPTION',
      `This process knows the subscription ${quote(this.name)} only by its name, which is not enough for ${call}. ` +
        'Provide its @Projection in this app, or open it with aggregatedStream.subscription().',
    );
  }
}

/** The subscription of these names. It is looked up by each call, and never created. */
export function findSubscription<M>(engine: Engine, wanted: string | SubscriptionName): Subscription<M> {
  const given = typeof wanted === 'string' ? { name: wanted } : wanted;
  checkOptions('q.subscription', given, { name: aName, store: aName, aggregatedStream: aName }, ['name']);
  const names = { ...given };
  return new Subscription(engine, names, () => findProjection<M>(engine, names));
}
