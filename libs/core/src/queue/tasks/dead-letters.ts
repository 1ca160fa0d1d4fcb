import { type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';

/** The id of every dead letter begins with this, which is how one that fails in turn is known. */
const PREFIX = sql`'dead_letter_'`;

/** What `publishDeadLetters` needs from the RETURNING of the statement that discards. */
export const deadLetterColumns: Sql = sql`event_id, subject, attempted_error`;

/** Publishes the dead letters of `discarded` in the same commit, if the consumer has a subject for them. */
export function publishDeadLetters(consumer: ConsumerRef, discarded: Sql): Sql {
  const body = sql`json_build_object(
    'consumer', ${consumer.name}::text, 'eventId', event_id, 'subject', subject, 'errors', attempted_error)`;
  // A cast, because convert_to would refuse a stray byte in a SQL_ASCII database.
  return sql`
    INSERT INTO ${consumer.letterStream.table} (id, subject, body)
    SELECT ${PREFIX} || substr(${consumer.tables.named('kanthorq_event_id')}(), 7), letter,
      replace(${body}::text, chr(92), chr(92) || chr(92))::bytea
    FROM (SELECT * FROM ${discarded}) task, (SELECT limits ->> 'deadLetter' AS letter FROM ${consumer.own('consumer_controls')}) controls
    WHERE letter IS NOT NULL AND NOT starts_with(event_id, ${PREFIX})`;
}
