// Which of a stream's old events its consumers still need.
import type { Tables } from '../../database/schema/tables.js';
import { type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import type { RegisteredConsumer } from '../../queue/consumers/consumer-registry.js';
import { CANCELLED, COMPLETED } from '../../queue/tasks/task.js';
import { TABLES_PER_TRANSACTION } from '../ask-each.js';
import type { Batches } from './lease.js';

/** With the size that its table had when the run began. */
export type MeasuredConsumer = RegisteredConsumer & { pages: number };

/** Up to this size, reading a whole table is quicker than looking up a window's events in it. */
const SMALL_TABLE = 100;

/** A task that may yet run, or that blocks a key. */
const unsettled = sql`(state NOT IN (${COMPLETED}, ${CANCELLED}) OR key_turn IS NOT NULL)`;

/** Whether the consumer needs `event`. */
export function needs(consumer: ConsumerRef): Sql {
  return sql`coalesce((SELECT ${unsettled} FROM ${consumer.table} WHERE event_id = event.id), false)`;
}

/** The seqs of those of `events` that any of the consumers needs. */
export async function findNeeded(
  batches: Batches,
  consumers: MeasuredConsumer[],
  events: { id: string; seq: number }[],
): Promise<Set<number>> {
  const needed = new Set<number>();
  const used = consumers.filter(({ pages }) => pages > 0);
  for (let start = 0; start < used.length; start += TABLES_PER_TRANSACTION) {
    const open = events.filter(({ seq }) => !needed.has(seq));
    if (open.length === 0) break;
    const seqs = open.map(({ seq }) => seq);
    const range = sql`${Math.min(...seqs)}::bigint AND ${Math.max(...seqs)}::bigint`;
    const questions = used
      .slice(start, start + TABLES_PER_TRANSACTION)
      .map(({ ref, pages }) =>
        pages <= SMALL_TABLE
          ? sql`SELECT seq FROM ${ref.table} TABLESAMPLE SYSTEM (100) WHERE seq BETWEEN ${range} AND ${unsettled}`
          : sql`SELECT seq FROM ${ref.table} WHERE event_id = ANY (${open.map(({ id }) => id)}::text[]) AND ${unsettled}`,
      );
    for (const { rows } of await batches.run<{ seq: number }[]>(questions))
      for (const { seq } of rows) needed.add(seq);
  }
  return needed;
}

/**
 * Whether any of them may have begun a replay since it was listed, and so made tasks after it was asked.
 * A replay notes in `skip_through` where the consumer stood.
 */
export function anyReplayed(tables: Tables, consumers: MeasuredConsumer[]): Sql {
  const listed = consumers.map(({ row: { number, position, skip_through, deliveries } }) => [
    number,
    { position, skip_through, deliveries },
  ]);
  return sql`EXISTS (
    SELECT FROM ${tables.consumers} consumer,
      jsonb_to_record(${JSON.stringify(Object.fromEntries(listed))}::jsonb -> number::text)
        AS listed (position bigint, skip_through bigint, deliveries bigint)
    WHERE consumer.skip_through IS NOT NULL AND listed.position IS NOT NULL AND (
      consumer.skip_through IS DISTINCT FROM listed.skip_through
      OR (consumer.skip_through >= listed.position AND consumer.deliveries <> listed.deliveries)))`;
}

/** The seqs from `first` to `last` that the consumers have passed without a task, and may yet need. */
export function setAside(tables: Tables, consumers: MeasuredConsumer[], first: Sql, last: Sql): Sql {
  return sql`
    SELECT aside.seq
    FROM unnest(${consumers.map(({ row }) => row.number)}::integer[]) number, unnest(ARRAY[false, true]) kind, LATERAL (
      SELECT seq FROM ${tables.named('kanthorq_set_aside')}
      WHERE consumer_number = number AND collided = kind AND seq BETWEEN ${first} AND ${last} OFFSET 0) aside`;
}
