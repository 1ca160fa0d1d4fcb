import { type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { Partitions } from '../partitions/partitions.js';
import { Positions } from './positions.js';

/** `store` and `aggregatedStream` are needed only if several subscriptions have the name. */
export interface SubscriptionName {
  name: string;
  store?: string;
  aggregatedStream?: string;
}

export interface RegisteredSubscription extends Required<SubscriptionName> {
  createdAt: number;
  positions: Positions;
  /** Undefined if the app's partitioner chooses the partitions. */
  hashedInto: number | undefined;
}

interface RegistryRow extends Required<SubscriptionName> {
  number: number;
  createdAt: number;
  aggregated_number: number;
  wildcards: string[];
  hashed_into: number | null;
}

/** `condition` may speak of `subscription`, `aggregated` and `stream`. */
export async function readRegistry(engine: Engine, condition: Sql): Promise<RegisteredSubscription[]> {
  const { db, tables, streams } = engine;
  const rows = await db.read<RegistryRow>(sql`
    SELECT subscription.number, subscription.name, subscription.created_at AS "createdAt", stream.name AS store,
      aggregated_number, aggregated.name AS "aggregatedStream", to_json(wildcards) AS wildcards,
      CASE WHEN NOT has_partitioner THEN partitions END AS hashed_into
    FROM ${tables.named('kanthorq_subscriptions')} subscription
    JOIN ${tables.named('kanthorq_aggregated_streams')} aggregated ON aggregated.number = aggregated_number
    JOIN ${tables.streams} stream ON stream.number = stream_number
    WHERE ${condition} ORDER BY subscription.name, stream.name, aggregated.name`);
  const found: RegisteredSubscription[] = [];
  for (const { number, aggregated_number, wildcards, hashed_into, ...names } of rows) {
    const partitions = new Partitions(
      tables,
      await streams.require(names.store),
      aggregated_number,
      wildcards,
    );
    const positions = new Positions(engine, partitions, number, names.name);
    found.push({ ...names, positions, hashedInto: hashed_into ?? undefined });
  }
  return found;
}

/** The one subscription that has these names. */
export async function lookUpSubscription(
  engine: Engine,
  { name, store, aggregatedStream }: SubscriptionName,
): Promise<RegisteredSubscription> {
  const found = await readRegistry(
    engine,
    sql`
      subscription.name = ${name} AND stream.name = coalesce(${store}::text, stream.name)
      AND aggregated.name = coalesce(${aggregatedStream}::text, aggregated.name)`,
  );
  const [first, second] = found;
  if (!first) {
    const where = store === undefined ? '' : ` in the store ${quote(store)}`;
    throw new KanthorQError(
      'SUBSCRIPTION_NOT_FOUND',
      `There is no subscription or projection ${quote(name)}${where}. It exists once a process that runs it has ` +
        'started. "kanthorq projections list" shows those that do.',
    );
  }
  if (!second) return first;
  const candidates = found.map((each) =>
    quote({ store: each.store, aggregatedStream: each.aggregatedStream }),
  );
  throw new KanthorQError(
    'SUBSCRIPTION_AMBIGUOUS',
    `Several subscriptions are named ${quote(name)}. Say which you mean: ${candidates.join(' or ')}.`,
  );
}
