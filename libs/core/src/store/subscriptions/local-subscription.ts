import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { Semaphore } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { perOwner } from '../../support/per-owner.js';
import { quote } from '../../support/text.js';
import { aggregatedStreamNotFound } from '../partitions/failures.js';
import type { Projector } from '../partitions/projector.js';
import { Declaration } from './declaration.js';
import { Dispatcher } from './dispatcher.js';
import { Executor, type SubscriptionParts } from './executor.js';
import { resolveSubscriptionSettings, type SubscriptionOptions } from './options.js';
import { Positions, startPosition } from './positions.js';
import { SingleRun } from './pull.js';
import type { SubscriptionName } from './registry.js';

/** A subscription that has been opened in this process, with the app's code for it. */
export class LocalSubscription<M> {
  private readonly dispatcher: Dispatcher<M> | undefined;
  private readonly singleRuns = new Semaphore(1);
  private singleRun: SingleRun<M> | undefined;
  private executor: Executor<M> | undefined;
  private started: Promise<void> | undefined;

  constructor(readonly parts: Omit<SubscriptionParts<M>, 'dispatcher'>) {
    const { projector, settings, declaration } = parts;
    this.dispatcher =
      settings.handlers && new Dispatcher(projector.store, settings, settings.handlers, declaration);
  }

  get running(): boolean {
    return this.executor?.running ?? false;
  }

  async runOnce(): Promise<void> {
    const parts = this.withHandlers('runOnce');
    if (this.executor?.running) return this.executor.runOnce();
    await this.singleRuns.run(() => (this.singleRun = new SingleRun(parts)).run());
  }

  async start(): Promise<void> {
    if (!this.executor?.running) {
      const executor = new Executor(this.withHandlers('start'));
      void this.executor?.stop();
      this.executor = executor;
      this.started = executor.start().catch(async (error: unknown) => {
        await executor.stop();
        throw error;
      });
    }
    await this.started;
  }

  async stop(): Promise<void> {
    await Promise.all([this.executor?.stop(), this.singleRun?.stop()]);
  }

  private withHandlers(call: string): SubscriptionParts<M> {
    if (this.dispatcher) return { ...this.parts, dispatcher: this.dispatcher };
    throw new KanthorQError(
      'INVALID_OPTION',
      `The subscription ${quote(this.parts.settings.name)} has no "handlers", which ${call} needs. Give it some, or read with getNextMessages.`,
    );
  }
}

const projectionsOf = perOwner((_: Engine): LocalSubscription<never>[] => []);

/** The `@Projection` of this process that has these names, if there is exactly one. */
export function findProjection<M>(engine: Engine, names: SubscriptionName): LocalSubscription<M> | undefined {
  const found = projectionsOf(engine).filter(({ parts: { settings, projector } }) => {
    const [store, aggregatedStream] = [projector.store.stream.name, projector.options.name];
    return (
      settings.name === names.name &&
      store === (names.store ?? store) &&
      aggregatedStream === (names.aggregatedStream ?? aggregatedStream)
    );
  });
  return found.length === 1 ? (found[0] as unknown as LocalSubscription<M>) : undefined;
}

/** Registers the subscription at its start point if it is new. */
export async function openSubscription<M>(
  projector: Projector<M>,
  options: SubscriptionOptions<M>,
): Promise<LocalSubscription<M>> {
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
        INSERT INTO ${registry} (aggregated_number, name)
        SELECT ${partitions.number}::integer, ${name} WHERE ${partitions.cursor} IS NOT NULL
        ON CONFLICT DO NOTHING RETURNING number
      )
      INSERT INTO ${tables.named('kanthorq_subscription_positions')} (subscription_number, partition, position)
      SELECT number, partition, ${startPosition(partitions, sql`listed.partition`, start)} FROM created, (${partitions.all}) listed`;
    // The lock keeps the aggregated stream from being deleted meanwhile.
    const statements = [projector.registryLock, create, existing];
    [row] = (
      await db.transaction<[unknown, unknown, { number: number }]>(statements, { repeatable: true })
    )[2].rows;
    if (!row) throw aggregatedStreamNotFound(projector.options.name);
  }
  const positions = new Positions(store.engine, partitions, row.number, name);
  const declaration = new Declaration(positions, store, settings);
  await declaration.renew();
  const local = new LocalSubscription({ projector, positions, settings, declaration });
  if (settings.projection) projectionsOf(store.engine).push(local as unknown as LocalSubscription<never>);
  return local;
}
