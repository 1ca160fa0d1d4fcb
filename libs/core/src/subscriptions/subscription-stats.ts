import { now, raw, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { Partitions } from './partitions.js';
import { Positions } from './positions.js';

export interface PartitionError {
  /** Epoch milliseconds, by the database's clock. */
  at: number;
  message: string;
  stack: string;
  messageId: string;
  /** How often this message has failed. */
  attempts: number;
}

export interface PartitionStats {
  partition: number;
  /** The next message to handle. */
  position: number;
  /** How many messages the partition has. */
  head: number;
  /** Whether a live worker holds it. */
  owned: boolean;
  /** Why it is stuck at `position`, if it is. */
  error: PartitionError | null;
}

export interface SubscriptionInfo {
  name: string;
  store: string;
  aggregatedStream: string;
  /** How many committed messages it has yet to pass, including those that are not in a partition yet. */
  lag: number;
  /** Whether `lag` is an estimate, because more than 20,000 events have yet to be partitioned. */
  estimated: boolean;
  /** How many partitions are stuck at a message that fails. */
  failing: number;
  /** How many processes have started it. */
  subscribers: number;
  createdAt: number;
}

export interface SubscriptionStats extends SubscriptionInfo {
  /** How long the oldest message that it has yet to pass has waited, or null if none waits. */
  oldestWaitingAge: number | null;
  partitions: PartitionStats[];
}

interface RegistryRow {
  number: number;
  name: string;
  created_at: number;
  aggregated_number: number;
  aggregated_name: string;
  wildcards: string[];
  store: string;
}

interface StatsRow {
  partitions: PartitionStats[];
  subscribers: number;
  /** Of the positions of the log that are not partitioned yet: how many there are, were looked at, and matched. */
  unseen: number;
  sampled: number;
  matched: number;
  age: number | null;
}

const EXACT_UP_TO = 20_000;

/** Of every subscription, or of `only` that one. It needs neither partitioner nor serializer, and reads no body. */
export async function readSubscriptionStats(engine: Engine, only?: number): Promise<SubscriptionStats[]> {
  const { db, tables } = engine;
  const registry = await db.read<RegistryRow>(sql`
    SELECT subscription.*, aggregated.name AS aggregated_name, to_json(wildcards) AS wildcards, stream.name AS store
    FROM ${tables.named('kanthorq_subscriptions')} subscription
    JOIN ${tables.named('kanthorq_aggregated_streams')} aggregated ON aggregated.number = aggregated_number
    JOIN ${tables.streams} stream ON stream.number = stream_number
    WHERE subscription.number = coalesce(${only}::integer, subscription.number)
    ORDER BY subscription.name, stream.name, aggregated.name`);
  const sequenced = new Set<string>();
  const all: SubscriptionStats[] = [];
  for (const row of registry) {
    const partitions = new Partitions(
      tables,
      await engine.streams.require(row.store),
      row.aggregated_number,
      row.wildcards,
    );
    if (!sequenced.has(row.store)) await partitions.log.catchUp(db);
    sequenced.add(row.store);
    const stats = await measure(new Positions(engine, partitions, row.number, row.name));
    const estimated = stats.unseen > stats.sampled;
    const unpartitioned = estimated
      ? Math.round((stats.matched * stats.unseen) / stats.sampled)
      : stats.matched;
    all.push({
      name: row.name,
      store: row.store,
      aggregatedStream: row.aggregated_name,
      lag: stats.partitions.reduce((sum, { head, position }) => sum + head - position, unpartitioned),
      estimated,
      failing: stats.partitions.filter(({ error }) => error).length,
      subscribers: stats.subscribers,
      createdAt: row.created_at,
      oldestWaitingAge: stats.age === null ? null : Math.max(0, stats.age),
      partitions: stats.partitions,
    });
  }
  return all;
}

export async function describeSubscriptions(engine: Engine): Promise<SubscriptionInfo[]> {
  return (await readSubscriptionStats(engine)).map(
    ({ partitions: _partitions, oldestWaitingAge: _age, ...info }) => info,
  );
}

async function measure({ engine, partitions, current, members, id }: Positions): Promise<StatsRow> {
  const [row] = await engine.db.read<StatsRow>(
    sql`
      WITH current AS MATERIALIZED (${current}), span AS MATERIALIZED (
        SELECT span.* FROM (SELECT ${partitions.cursor} AS cursor OFFSET 0) reached,
          LATERAL (${partitions.log.span(sql`reached.cursor`, raw(EXACT_UP_TO))}) span
      )
      SELECT head - after AS unseen, through - after AS sampled, matched,
        (SELECT count(*) FROM ${members} WHERE subscription_number = ${id} AND ${engine.worker.isAlive(sql`worker_id`)}) AS subscribers,
        to_json(ARRAY(
          SELECT json_build_object(
            'partition', partition, 'position', position, 'head', ${partitions.head(sql`current.partition`)},
            'owned', owned, 'error', error)
          FROM current ORDER BY partition)) AS partitions,
        ${now} - least(oldest, (
          SELECT min(created_at) FROM current, LATERAL (
            SELECT created_at FROM (${partitions.entries(sql`current.partition`, sql`current.position`, sql`100`)}) entry,
              LATERAL (SELECT created_at FROM ${partitions.stream.table} WHERE seq = entry.seq OFFSET 0) event
            LIMIT 1) next)) AS age
      FROM span, LATERAL (
        SELECT count(*) AS matched, min(created_at) AS oldest FROM (${partitions.candidates(sql`span.after`, sql`span.through`)}) event
      ) waiting`,
    { planning: 'cached' },
  );
  return row as StatsRow;
}
