import type { Database, RunOptions } from '../../database/connections/database.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import { eventSize } from '../../log/stored-event.js';
import { type EntryRow, lookUp, messageColumns, type MessageRow } from '../messages/stored-message.js';
import type { Partitions } from './partitions.js';

export interface PageRequest {
  partition: number;
  from: number;
  /** It must not reach beyond the partition's head. */
  count: number;
  bytes: number;
  /** If given, any other server answers with an empty page. */
  server?: number;
}

/**
 * The messages of a partition from a position on, with `place` as their position. It holds at least one.
 *
 * Those within an equal share of `bytes` come in one unordered pass over the index, which is twice as quick as
 * finding each in turn and keeping a running total. Only larger and deleted ones need that second look.
 */
export async function readPartition(
  db: Database,
  partitions: Partitions,
  { partition, from, count, bytes, server }: PageRequest,
  share: RunOptions['share'],
): Promise<EntryRow[]> {
  const { stream } = partitions;
  const options = { share, repeatable: true };
  const wanted = partitions.seqs(partition, from, count);
  const [listed, small] = await db.transaction<[{ seqs: number[] }, MessageRow]>(
    [
      sql`SELECT to_json(${wanted}) AS seqs WHERE coalesce(${SERVER} = ${server}::bigint, true)`,
      sql`
        SELECT ${messageColumns} FROM ${stream.table} event
        WHERE seq = ANY (${wanted}) AND ${eventSize} <= ${Math.floor(bytes / count)}::bigint`,
    ],
    options,
  );
  const seqs = listed.rows[0]?.seqs ?? [];
  const found = new Map<number | undefined, EntryRow>();
  for (const row of small.rows) found.set(row.seq, row);
  if (found.size < seqs.length) {
    const others = seqs.filter((seq) => !found.has(seq));
    const rows = await db.query<EntryRow>(lookUp(stream, 'seq', others, bytes), options);
    for (const row of rows) found.set(others[row.place - 1], row);
  }
  const page: EntryRow[] = [];
  for (const seq of seqs) {
    const row = found.get(seq);
    if (!row) break;
    row.place = from + page.length;
    page.push(row);
  }
  return page;
}

/**
 * Tells one run of PostgreSQL from another. A failover may have lost commits that a worker has seen, and
 * then its positions name other messages, so a claim holds only on the server that gave it.
 */
export const SERVER: Sql = raw(`floor(date_part('epoch', pg_postmaster_start_time()) * 1000)::bigint`);
