import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import type { Diagnosis } from './finding.js';

interface Row {
  name: string;
  stream: string;
  is_consumer: boolean;
  position: number;
  head: number;
}

export async function checkReaders(engine: Engine): Promise<Diagnosis[]> {
  return [...(await aheadOfLog(engine)), ...(await aheadOfPartition(engine))];
}

/** Finds those whose commit log was emptied, and began again from 1. One that is still empty goes on behind them. */
async function aheadOfLog({ db, tables }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<Row>(sql`
    SELECT reader.name, stream.name AS stream, is_consumer, position, head
    FROM (
      SELECT name, true AS is_consumer, position, (SELECT number FROM ${tables.streams} WHERE name = stream_name) AS stream_number
      FROM ${tables.consumers}
      UNION ALL
      SELECT name, false, position, stream_number
      FROM ${tables.named('kanthorq_aggregated_cursors')} JOIN ${tables.named('kanthorq_aggregated_streams')} ON number = aggregated_number
    ) reader JOIN ${tables.streams} stream ON number = stream_number, LATERAL (
      SELECT last_position AS head FROM ${tables.commitLog} WHERE stream_number = stream.number ORDER BY last_position DESC LIMIT 1) log
    WHERE position > head ORDER BY 1`);
  return rows.map(({ name, stream, is_consumer, position, head }) => ({
    code: 'reader-ahead',
    stream,
    consumer: is_consumer ? name : undefined,
    message: `The ${is_consumer ? 'consumer' : 'aggregated stream'} ${quote(name)} is at position ${position} of the stream ${quote(stream)}, whose log ends at ${head}, so it passes over new events.`,
    fix: is_consumer
      ? 'Run "kanthorq consumers replay" on it, with --from beginning.'
      : 'Delete the aggregated stream, and rebuild its projections.',
  }));
}

/** Finds the subscriptions whose partitions were emptied, and begin again from 0. */
async function aheadOfPartition({ db, tables }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<{ name: string; aggregated: string; stream: string }>(sql`
    SELECT subscription.name, aggregated.name AS aggregated, stream.name AS stream
    FROM ${tables.named('kanthorq_subscriptions')} subscription
    JOIN ${tables.named('kanthorq_aggregated_streams')} aggregated ON aggregated.number = aggregated_number
    JOIN ${tables.streams} stream ON stream.number = stream_number
    WHERE EXISTS (
      SELECT FROM ${tables.named('kanthorq_subscription_positions')} place
      WHERE subscription_number = subscription.number AND position > coalesce((
        SELECT last_position + 1 FROM ${tables.named('kanthorq_partition_chunks')}
        WHERE aggregated_number = aggregated.number AND partition = place.partition ORDER BY last_position DESC LIMIT 1), 0))
    ORDER BY 1`);
  return rows.map(({ name, aggregated, stream }) => ({
    code: 'reader-ahead',
    stream,
    message: `The subscription ${quote(name)} is beyond the end of a partition of ${quote(aggregated)}, so it passes over new messages.`,
    fix: 'Delete the aggregated stream, and rebuild its projections.',
  }));
}
