import { now, sql } from '../../database/sql.js';
import { type ConsumerInfo, readHeads, toConsumerInfo } from '../../queue/consumers/consumer-info.js';
import { listConsumers } from '../../queue/consumers/consumer-registry.js';
import type { Engine } from '../../runtime/engine.js';
import {
  readSubscriptionStats,
  type SubscriptionStats,
} from '../../store/subscriptions/subscription-stats.js';
import { type RunOnce, runOnce } from '../ask-each.js';
import { countLostTasks, countPendingCancels } from './correct-counts.js';
import { countTasks } from './count-tasks.js';
import { type HoldReason, type Reader, readHolds, readUnreadAges } from './held-events.js';
import { noTasks, older, type TaskStats } from './task-stats.js';
import { countIsolated, noteWaitReasons } from './wait-reasons.js';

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
  const byName = new Map(streams.map((stream) => [stream.name, stream]));
  const run: RunOnce = (statements, options) => runOnce(engine.db, statements, options);

  let consumers = await listConsumers(engine);
  const { counts, inLine } = await countTasks(run, consumers);
  // A consumer that has just been deleted is not one that has lost its table.
  if ([...counts.values()].some(({ unreadable }) => unreadable === 'missing'))
    consumers = await listConsumers(engine);
  const readers = consumers.map((consumer): Reader => {
    const { ref } = consumer;
    const stats = { ...toConsumerInfo(consumer, heads), ...(counts.get(ref.number) ?? noTasks()) };
    return { ref, stats, maxAge: byName.get(ref.stream.name)?.maxAge ?? null };
  });

  await countPendingCancels(engine, run, readers);
  await countLostTasks(engine, run, readers);
  const unreadAges = await readUnreadAges(engine, run, readers);
  for (const [{ stats }, age] of unreadAges) stats.oldestWaitingAge = older(stats.oldestWaitingAge, age);
  await noteWaitReasons(run, readers, inLine);
  await countIsolated(run, readers);
  for (const [{ ref }, reasons] of await readHolds(run, readers, unreadAges))
    if (reasons.length > 0) byName.get(ref.stream.name)?.heldBy.push({ consumer: ref.name, reasons });
  return {
    at: clock.rows[0]?.at ?? 0,
    streams,
    consumers: readers.map(({ stats }) => stats),
    subscriptions: await readSubscriptionStats(engine),
  };
}
