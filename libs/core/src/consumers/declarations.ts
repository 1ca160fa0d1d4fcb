import { raw, type Sql, sql } from '../database/sql.js';
import type { ConsumerRef } from './consumer-ref.js';

/**
 * How long a filter outlasts its last subscriber while only older ones run. It is also how long a due
 * task waits for a subscriber that declares its subject.
 */
export const DECLARATION_GRACE = 10 * 60 * 1000;

export function declarationsOf(consumer: ConsumerRef): Sql {
  return sql`${consumer.tables.declarations} WHERE consumer_number = ${raw(consumer.number)}`;
}

/**
 * The declarations whose events the consumer takes: the live ones, and any that has just ended and is newer
 * than all of those. So nothing is passed over while a new instance restarts beside an old one.
 */
export function declarationsInForce(consumer: ConsumerRef): Sql {
  const all = declarationsOf(consumer);
  return sql`SELECT * FROM ${all} AND (ended_at IS NULL OR since > (SELECT max(since) FROM ${all} AND ended_at IS NULL))`;
}

/** Whether any of `declarations` matches `subject`. */
export function declaredBy(declarations: Sql, subject: Sql): Sql {
  return sql`EXISTS (
    SELECT FROM ${declarations}
    WHERE ${subject} ~ include_pattern AND (exclude_pattern IS NULL OR ${subject} !~ exclude_pattern))`;
}
