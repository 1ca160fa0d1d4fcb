// The slow way to fetch a claim, for when one of its events cannot be read: a stray byte, or a damaged value.
import { hasCode, sqlState } from '../../database/connections/failures.js';
import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { messageOf } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { type DiscardedRow, discardTasks, reportDiscarded } from '../tasks/discard-tasks.js';
import { claimedTasks, claimWith } from '../tasks/open-claims.js';
import { type ClaimedRow, fetchTasks } from './fetch-claim.js';

/** A stray byte reads as this character, and an id that has changed on its way here could never be acked. */
export function mayHaveGarbledId({ id }: ClaimedRow): boolean {
  return id.includes('\ufffd');
}

/** Bad data, too large a value, or damage. Anything else may pass, and is no event's fault. */
export function isUnreadable(error: unknown): boolean {
  return hasCode(error, 'DATABASE_ERROR') && /^(22|54|XX)/.test(sqlState(error) ?? '');
}

/** Returns the rows that can be read. The other tasks of the claim are discarded, with the reason. */
export async function fetchReadable(
  engine: Engine,
  consumer: ConsumerRef,
  token: string,
): Promise<{ rows: ClaimedRow[]; discarded: number }> {
  const { db } = engine;
  const options = { share: 'background' } as const;
  const tasks = sql`(${claimedTasks(consumer, claimWith(consumer, token))}) task`;
  let problem = 'its id is not valid UTF-8';
  const fetch = async (seqs: number[]): Promise<ClaimedRow[]> => {
    try {
      return await db.query<ClaimedRow>(
        fetchTasks(consumer, token, sql`seq = ANY (${seqs}::bigint[])`),
        options,
      );
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      problem = messageOf((error as Error).cause);
      const half = seqs.length >> 1;
      return half === 0 ? [] : [...(await fetch(seqs.slice(0, half))), ...(await fetch(seqs.slice(half)))];
    }
  };
  const claimed = await db.query<{ seq: number }>(sql`SELECT seq FROM ${tasks} ORDER BY position`, options);
  const rows = await fetch(claimed.map(({ seq }) => seq));

  const ids = rows.map(({ id }) => id);
  const reason = `The event cannot be read: ${problem}. Repair or delete its row, and resume the task.`;
  const unread = sql`event_id = ANY (ARRAY(SELECT event_id FROM ${tasks} WHERE event_id <> ALL (${ids}::text[])))`;
  const [, discarded, held] = await db.transaction<[unknown, DiscardedRow, { id: string }]>(
    [
      consumer.lock,
      sql`WITH ${discardTasks(consumer, unread, reason, sql`(SELECT ordered FROM (${consumer.row}) consumer)`)} SELECT task FROM discarded`,
      sql`SELECT event_id AS id FROM ${tasks}`,
    ],
    options,
  );
  reportDiscarded(
    engine,
    consumer,
    discarded.rows.map(({ task }) => task),
    reason,
  );
  const kept = new Set(held.rows.map(({ id }) => id));
  return { rows: rows.filter(({ id }) => kept.has(id)), discarded: discarded.count };
}
