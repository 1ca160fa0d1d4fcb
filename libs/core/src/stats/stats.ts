import { type ConsumerInfo, readHeads, toConsumerInfo } from '../consumers/consumer-info.js';
import { listConsumers } from '../consumers/consumer-registry.js';
import { SqlState, sqlState } from '../database/failures.js';
import { now, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { readSubscriptionStats, type SubscriptionStats } from '../subscriptions/subscription-stats.js';
import { type HoldReason, readHolds, readTaskStats, type TaskStats } from './consumer-stats.js';

export interface StreamStats {
  name: string;
  table: string;
  /** How many events have ever been committed to it, deleted ones included. */
  head: number;
  maxAge: number | null;
  /** The consumers that still need events older than `maxAge`, and why. */
  heldBy: { consumer: string; reasons: HoldReason[] }[];
}

export type ConsumerStats = ConsumerInfo & TaskStats;

export interface Stats {
  /** Epoch milliseconds, by the database's clock. */
  at: number;
  streams: StreamStats[];
  consumers: ConsumerStats[];
  subscriptions: SubscriptionStats[];
}

export async function readStats(engine: Engine): Promise<Stats> {
  const heads = await readHeads(engine);
  const [clock, registry] = await engine.db.transaction<
    [{ at: number }, Omit<StreamStats, 'head' | 'heldBy'>]
  >(
    [
      sql`SELECT ${now} AS at`,
      sql`SELECT name, table_name AS table, max_age AS "maxAge" FROM ${engine.tables.streams} ORDER BY name`,
    ],
    { repeatable: true },
  );
  const streams = registry.rows.map((row): StreamStats => ({
    ...row,
    head: heads.get(row.name) ?? 0,
    heldBy: [],
  }));
  const consumers: ConsumerStats[] = [];
  for (const consumer of await listConsumers(engine)) {
    const { ref } = consumer;
    try {
      consumers.push({ ...toConsumerInfo(consumer, heads), ...(await readTaskStats(engine, ref)) });
      const stream = streams.find(({ name }) => name === ref.stream.name);
      if (!stream || stream.maxAge === null) continue;
      const reasons = await readHolds(engine, ref, stream.maxAge);
      if (reasons.length > 0) stream.heldBy.push({ consumer: ref.name, reasons });
    } catch (error) {
      // It has just been deleted.
      if (sqlState(error) !== SqlState.undefinedTable) throw error;
    }
  }
  return {
    at: clock.rows[0]?.at ?? 0,
    streams,
    consumers,
    subscriptions: await readSubscriptionStats(engine),
  };
}
