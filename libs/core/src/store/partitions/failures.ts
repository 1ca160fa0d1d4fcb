import { now, type Sql, sql } from '../../database/sql.js';
import type { Tables } from '../../database/schema/tables.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';

/** Why a partition, or a partitioner, is stuck at a message. */
export interface PartitionError {
  /** Epoch milliseconds, by the database's clock. */
  at: number;
  message: string;
  stack: string;
  messageId: string;
  /** How often this message has failed. */
  attempts: number;
}

/** A message that a subscription has gone past without handling it. */
export interface SkippedMessage {
  messageId: string;
  /** The entity stream. */
  stream: string;
  version: number;
  type: string;
  /** Both are null if it was the partitioner that failed on it. */
  partition: number | null;
  position: number | null;
  reason: string;
  /** `operator` if `skip` was called. */
  by: 'subscription' | 'operator';
  /** Epoch milliseconds, by the database's clock. */
  at: number;
}

export interface SkipOptions {
  /** Skips only if this is the message at which it is stuck, so that a repeated call cannot skip a second one. */
  messageId?: string;
}

/** The fields of a SkippedMessage, from `kanthorq_skipped_messages`. */
export const skippedColumns: Sql = sql`
  message_id AS "messageId", entity AS stream, version, type, partition, position, reason, skipped_by AS by, skipped_at AS at`;

/** Inserts the rows of `skips`: subscription, partition, position and reason, and a message's seq, id, key, version and subject. */
export function recordSkips(tables: Tables, by: SkippedMessage['by'], skips: Sql): Sql {
  return sql`
    INSERT INTO ${tables.named('kanthorq_skipped_messages')}
      (subscription_number, seq, message_id, entity, version, type, partition, position, reason, skipped_by)
    SELECT subscription, seq, id, key, version, subject, partition, position, reason, ${by}::text FROM (${skips}) skip
    ON CONFLICT (subscription_number, seq) DO UPDATE
    SET reason = excluded.reason, skipped_by = excluded.skipped_by, skipped_at = ${now}`;
}

export function notStuck(what: string, { messageId }: SkipOptions): KanthorQError {
  return new KanthorQError(
    'NOT_STUCK',
    `${what} is not stuck at ${messageId === undefined ? 'a message' : quote(messageId)}, so nothing was skipped. ` +
      "The subscription's stats() show what is stuck.",
  );
}

export function aggregatedStreamNotFound(name: string): KanthorQError {
  return new KanthorQError(
    'AGGREGATED_STREAM_NOT_FOUND',
    `The aggregated stream ${quote(name)} does not exist, or has been deleted. store.aggregatedStream() creates it, ` +
      'and q.aggregatedStreams() lists those that exist.',
  );
}
