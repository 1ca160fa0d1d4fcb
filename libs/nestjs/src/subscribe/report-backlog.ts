import type { KanthorQ } from '../../../core/src/index.js';
import { engineOf, matchesFilter, quote, sql, type SubscriberSettings } from '../../../core/src/internal.js';

/** A boot must not wait for a count of the whole stream. */
const MAX_COUNTED = 50_000;

/** Call it just before `subscribe`. It speaks only if the consumer is new, and has old events ahead of it. */
export async function reportBacklog(
  q: KanthorQ,
  { consumer, stream: streamName, filter, start }: SubscriberSettings,
  fix: string,
): Promise<void> {
  const { db, streams, tables, logger } = engineOf(q);
  const stream = start === 'next' ? undefined : await streams.find(streamName);
  if (!stream) return;
  const [{ seen, matching } = { seen: 0, matching: 0 }] = await db.read<{
    seen: number;
    matching: number;
  }>(sql`
    SELECT count(*) AS seen, count(*) FILTER (
      WHERE ${matchesFilter(filter, sql`subject`)} AND created_at >= ${start === 'beginning' ? 0 : Number(start)}::bigint) AS matching
    FROM (
      SELECT subject, created_at FROM ${stream.table}
      WHERE NOT EXISTS (SELECT FROM ${tables.consumers} WHERE name = ${consumer})
      ORDER BY seq DESC LIMIT ${MAX_COUNTED}::integer) latest`);
  if (matching === 0 && seen < MAX_COUNTED) return;
  const backlog =
    seen < MAX_COUNTED
      ? `${matching} ${matching === 1 ? 'event' : 'events'} that the stream ${quote(streamName)} already holds`
      : `the history of the stream ${quote(streamName)}, of whose latest ${MAX_COUNTED} events ${matching} match`;
  logger.log(
    `The consumer ${quote(consumer)} is new, and will handle ${backlog}. For a new consumer to skip old events, ${fix}.`,
  );
}
