import type { Database, RunOptions } from '../database/database.js';
import { sql } from '../database/sql.js';
import { eventSize } from '../events/stored-event.js';
import { type EntryRow, lookUp, messageColumns, type MessageRow } from '../store/stored-message.js';
import type { Partitions } from './partitions.js';
import { SERVER } from './positions.js';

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
  lane: RunOptions['lane'],
): Promise<EntryRow[]> {
  const { stream } = partitions;
  const options = { lane, repeatable: true };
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
