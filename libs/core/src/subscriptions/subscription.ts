import { sql } from '../database/sql.js';
import { resolveTransaction } from '../database/transaction-handle.js';
import { KanthorQError } from '../errors.js';
import type { SerializedMessage } from '../store/serializer.js';
import { Semaphore } from '../support/async.js';
import { anything, checkOptions, wholeNumber } from '../support/rules.js';
import { quote } from '../support/text.js';
import { Dispatcher } from './dispatcher.js';
import { Executor, type SubscriptionParts } from './executor.js';
import {
  aStartPoint,
  type ResetOptions,
  resolveSubscriptionSettings,
  type SubscriptionOptions,
} from './options.js';
import { Positions, startPosition } from './positions.js';
import type { Projector } from './projector.js';
import { nextMessages, SingleRun } from './pull.js';
import type { SubscriptionMessage } from './subscription-message.js';
import { readSubscriptionStats, type SubscriptionStats } from './subscription-stats.js';

/** A named position in each partition of an aggregated stream. */
export class Subscription<M = SerializedMessage> {
  readonly name: string;
  readonly #parts: Omit<SubscriptionParts<M>, 'dispatcher'>;
  readonly #dispatcher: Dispatcher<M> | undefined;
  readonly #singleRuns = new Semaphore(1);
  #singleRun: SingleRun<M> | undefined;
  #executor: Executor<M> | undefined;
  #started: Promise<void> | undefined;

  /** @internal */
  constructor(parts: Omit<SubscriptionParts<M>, 'dispatcher'>) {
    const { projector, settings } = parts;
    this.name = settings.name;
    this.#parts = parts;
    this.#dispatcher = settings.handlers && new Dispatcher(projector.store, settings, settings.handlers);
  }

  /** Whether it has been started in this process, and has not stopped since. */
  get running(): boolean {
    return this.#executor?.running ?? false;
  }

  /**
   * Up to `count` of the messages that have committed by now, from partitions that no other worker holds.
   * A message is acked when the loop asks for the next or runs out. One at which it throws or breaks off comes again.
   */
  async *getNextMessages(options: { count: number }): AsyncGenerator<SubscriptionMessage<M>, void> {
    checkOptions('getNextMessages', options, { count: wholeNumber(1, Number.MAX_SAFE_INTEGER) }, ['count']);
    yield* nextMessages(this.#parts, options.count);
  }

  /**
   * Handles all that has committed by now, in the partitions that no other worker holds. It waits for no
   * backoff: if a message fails and is not skipped, it rejects, and the next call begins at that message.
   */
  async runOnce(): Promise<void> {
    const parts = this.#withHandlers('runOnce');
    if (this.#executor?.running) return this.#executor.runOnce();
    await this.#singleRuns.run(() => (this.#singleRun = new SingleRun(parts)).run());
  }

  /** Keeps handling messages in the background, until `stop()` or `q.close()`. It resolves once it has started. */
  async start(): Promise<void> {
    if (!this.#executor?.running) {
      const executor = new Executor(this.#withHandlers('start'));
      void this.#executor?.stop();
      this.#executor = executor;
      this.#started = executor.start().catch(async (error: unknown) => {
        await executor.stop();
        throw error;
      });
    }
    await this.#started;
  }

  /**
   * Lets running handlers finish, stores the positions and hands the partitions over. At `shutdownTimeout` it
   * aborts the handlers. A handler must not await it, as it would wait for itself.
   */
  async stop(): Promise<void> {
    await Promise.all([this.#executor?.stop(), this.#singleRun?.stop()]);
  }

  /** Moves every partition to a start point, in all processes. With `tx`, a read model can be emptied in the same commit. */
  async reset(options: ResetOptions = {}): Promise<void> {
    const { positions, projector } = this.#parts;
    const { db, wakeups, settings } = positions.engine;
    const tx = await resolveTransaction(options, settings.transaction);
    checkOptions('reset', options, { start: aStartPoint, tx: anything });
    const { start = 'beginning' } = options;
    if (start !== 'beginning') await projector.heads();
    const [, , found] = await db.transaction(
      [positions.lock, positions.addMissing, sql`SELECT ${positions.exists}`],
      { repeatable: true },
    );
    if (!found?.rows[0]?.exists) throw positions.notFound();
    if (tx) {
      wakeups.wakeAfterCommit(tx, positions.topic);
      await tx.run(positions.reset(start));
      return;
    }
    await db.transaction(positions.reset(start));
    wakeups.wake(positions.topic);
  }

  /** Forgets its positions, and stops it in all processes. */
  async delete(): Promise<void> {
    const { engine, lock, table, members, id, topic } = this.#parts.positions;
    await this.stop();
    await engine.db.transaction(
      [
        lock,
        sql`DELETE FROM ${engine.tables.named('kanthorq_subscriptions')} WHERE number = ${id}`,
        sql`DELETE FROM ${table} WHERE subscription_number = ${id}`,
        sql`DELETE FROM ${members} WHERE subscription_number = ${id}`,
      ],
      { repeatable: true },
    );
    engine.wakeups.wake(topic);
  }

  /** How many committed messages it has yet to pass. */
  async lag(): Promise<number> {
    return (await this.stats()).lag;
  }

  async stats(): Promise<SubscriptionStats> {
    const { positions } = this.#parts;
    const [stats] = await readSubscriptionStats(positions.engine, positions.number);
    if (!stats) throw positions.notFound();
    return stats;
  }

  #withHandlers(call: string): SubscriptionParts<M> {
    if (this.#dispatcher) return { ...this.#parts, dispatcher: this.#dispatcher };
    throw new KanthorQError(
      'INVALID_OPTION',
      `The subscription ${quote(this.name)} has no "handlers", which ${call} needs. Give it some, or read with getNextMessages.`,
    );
  }
}

export async function openSubscription<M>(
  projector: Projector<M>,
  options: SubscriptionOptions<M>,
): Promise<Subscription<M>> {
  const settings = resolveSubscriptionSettings(options);
  const { store, partitions } = projector;
  const { db, tables } = store.engine;
  const { name, start } = settings;
  settings.handlers?.checkAgainst(store.serializer);

  const registry = tables.named('kanthorq_subscriptions');
  const existing = sql`SELECT number FROM ${registry} WHERE aggregated_number = ${partitions.number} AND name = ${name}`;
  let [row] = await db.read<{ number: number }>(existing);
  if (!row) {
    if (start !== 'beginning') await projector.heads();
    const create = sql`
      WITH created AS (
        INSERT INTO ${registry} (aggregated_number, name) VALUES (${partitions.number}, ${name})
        ON CONFLICT DO NOTHING RETURNING number
      )
      INSERT INTO ${tables.named('kanthorq_subscription_positions')} (subscription_number, partition, position)
      SELECT number, partition, ${startPosition(partitions, sql`listed.partition`, start)} FROM created, (${partitions.all}) listed`;
    [row] = (
      await db.transaction<[unknown, { number: number }]>([create, existing], { repeatable: true })
    )[1].rows;
  }
  const positions = new Positions(store.engine, partitions, (row as { number: number }).number, name);
  return new Subscription({ projector, positions, settings });
}
