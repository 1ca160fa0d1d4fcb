import { now, raw, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import type { PartitionError } from '../partitions/failures.js';
import type { Positions } from './positions.js';
import { readRegistry } from './registry.js';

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
  /** How many partitions are stuck at a message. A partitioner that is stuck counts as one. */
  failing: number;
  /** How many processes have started it. */
  subscribers: number;
  createdAt: number;
}

export interface SubscriptionStats extends SubscriptionInfo {
  /** How long the oldest message that it has yet to pass has waited, or null if none waits. */
  oldestWaitingAge: number | null;
  partitions: PartitionStats[];
  /** Why no further message gets into a partition, if the partitioner is stuck. */
  partitionerError: PartitionError | null;
  /** How many messages it has skipped, counted up to 10,000. */
  skipped: number;
}

interface StatsRow {
  partitions: PartitionStats[];
  subscribers: number;
  failing: number;
  partitioner_error: PartitionError | null;
  skipped: number;
  /** Of the positions of the log that are not partitioned yet: how many there are, were looked at, and matched. */
  unseen: number;
  sampled: number;
  matched: number;
  age: number | null;
}

const EXACT_UP_TO = 20_000;
const SKIPS_COUNTED = 10_000;

/** Of every subscription, or of `only` that one. It needs neither partitioner nor serializer, and reads no body. */
export async function readSubscriptionStats(engine: Engine, only?: number): Promise<SubscriptionStats[]> {
  const registry = await readRegistry(
    engine,
    sql`subscription.number = coalesce(${only}::integer, subscription.number)`,
  );
  const sequenced = new Set<string>();
  const all: SubscriptionStats[] = [];
  for (const row of registry) {
    if (!sequenced.has(row.store)) await row.positions.partitions.log.catchUp(engine.db);
    sequenced.add(row.store);
    const stats = await measure(row.positions);
    const estimated = stats.unseen > stats.sampled;
    const unpartitioned = estimated
      ? Math.round((stats.matched * stats.unseen) / stats.sampled)
      : stats.matched;
    all.push({
      name: row.name,
      store: row.store,
      aggregatedStream: row.aggregatedStream,
      lag: stats.partitions.reduce((sum, { head, position }) => sum + head - position, unpartitioned),
      estimated,
      failing: stats.failing + Number(stats.partitioner_error !== null),
      subscribers: stats.subscribers,
      createdAt: row.createdAt,
      oldestWaitingAge: stats.age === null ? null : Math.max(0, stats.age),
      partitions: stats.partitions,
      partitionerError: stats.partitioner_error,
      skipped: stats.skipped,
    });
  }
  return all;
}

export async function describeSubscriptions(engine: Engine): Promise<SubscriptionInfo[]> {
  return (await readSubscriptionStats(engine)).map(
    ({
      partitions: _partitions,
      oldestWaitingAge: _age,
      partitionerError: _error,
      skipped: _skipped,
      ...info
    }) => info,
  );
}

async function measure({ engine, partitions, current, members, skipped, id }: Positions): Promise<StatsRow> {
  const [row] = await engine.db.read<StatsRow>(
    sql`
      WITH current AS MATERIALIZED (${current}), span AS MATERIALIZED (
        SELECT span.* FROM (SELECT ${partitions.cursor} AS cursor OFFSET 0) reached,
          LATERAL (${partitions.log.span(sql`reached.cursor`, raw(EXACT_UP_TO))}) span
      )
      SELECT head - after AS unseen, through - after AS sampled, matched,
        (SELECT count(*) FROM ${members} WHERE subscription_number = ${id} AND ${engine.worker.isAlive(sql`worker_id`)}) AS subscribers,
        -- One that is on its way to another instance is not stuck yet.
        (SELECT count(*) FROM current WHERE error IS NOT NULL AND error ->> 'offer' IS DISTINCT FROM 'first') AS failing,
        (SELECT error FROM (${partitions.failure}) failed) AS partitioner_error,
        (SELECT count(*) FROM (SELECT FROM ${skipped} WHERE subscription_number = ${id} LIMIT ${raw(SKIPS_COUNTED)}) skip) AS skipped,
        to_json(ARRAY(
          SELECT json_build_object(
            'partition', partition, 'position', position, 'head', ${partitions.head(sql`current.partition`)},
            'owned', owned, 'error', error - 'declinedBy' - 'offer')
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
