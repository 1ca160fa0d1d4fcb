// Running tasks have no index, which makes an ack about three times cheaper. They are found through
// a row for each claim, which lists what it took and goes when all of that is settled.
import { type Late, raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { RUNNING } from './task.js';

export function claimsOf(consumer: ConsumerRef): Sql {
  return sql`${consumer.tables.claims} WHERE consumer_number = ${raw(consumer.number)}`;
}

export function claimWith(consumer: ConsumerRef, token: Late | string): Sql {
  return sql`${claimsOf(consumer)} AND token = ${token}::uuid`;
}

/**
 * The claims with these tokens, each with its `row_id` and its `place` in the list. Given `= ANY`, a planner that
 * takes the table for empty would filter all of the consumer's rows, and a pinned snapshot keeps the dead ones.
 */
export function claimsWith(consumer: ConsumerRef, tokens: readonly string[]): Sql {
  return sql`unnest(${tokens}::uuid[]) WITH ORDINALITY wanted (wanted_token, place), LATERAL (
    SELECT ctid AS row_id, * FROM ${claimsOf(consumer)} AND token = wanted_token OFFSET 0) found`;
}

/** Records that a claim took `tasks`, which have an `event_id` and a `seq`. */
export function openClaim(claim: { consumer: ConsumerRef; token: Late; workerId: string }, tasks: Sql): Sql {
  const { consumer, token, workerId } = claim;
  return sql`
    INSERT INTO ${consumer.tables.claims} (consumer_number, token, worker_id, size, event_ids, seqs)
    SELECT ${raw(consumer.number)}, ${token}::uuid, ${workerId}::uuid, count(*), array_agg(event_id), array_agg(seq)
    FROM ${tasks} HAVING count(*) > 0`;
}

/** The tasks that these claims still hold, each with its claim's `worker_id`. */
export function claimedTasks(consumer: ConsumerRef, claims: Sql = claimsOf(consumer)): Sql {
  return sql`
    SELECT task.*, open.worker_id FROM (SELECT * FROM ${claims}) open, LATERAL (
      SELECT * FROM ${consumer.table}
      WHERE event_id = ANY (open.event_ids) AND state = ${RUNNING} AND claim = open.token OFFSET 0
    ) task`;
}

/** Closes claims whose every task this worker has settled. A sweep closes the others. */
export function closeClaims(consumer: ConsumerRef, claims: readonly { token: string; size: number }[]): Sql {
  const tokens = claims.map(({ token }) => token);
  const sizes = sql`${claims.map(({ size }) => size)}::integer[]`;
  return sql`
    DELETE FROM ${consumer.tables.claims}
    WHERE ctid = ANY (ARRAY(SELECT row_id FROM ${claimsWith(consumer, tokens)} WHERE size = (${sizes})[place]))`;
}
