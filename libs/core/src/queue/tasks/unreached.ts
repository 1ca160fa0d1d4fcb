// To its user, a task exists from its event's commit on. These find the events whose task has no row yet.
import { matchesFilter } from '../../database/matches-filter.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import { SubjectFilter } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { RegisteredConsumer } from '../consumers/consumer-registry.js';
import { declaredBy } from '../consumers/declarations.js';

export function cursorOf(consumer: ConsumerRef): Sql {
  return sql`(SELECT position FROM (${consumer.row}) consumer)`;
}

/** The row of the task for `event`, unless it is an old one that a replay or a reused id will replace. */
export function currentTask(consumer: ConsumerRef, eventId: Sql, seq: Sql): Sql {
  return sql`${consumer.table} WHERE event_id = ${eventId} AND seq = ${seq} AND position <= ${cursorOf(consumer)}`;
}

export function isSetAside(consumer: ConsumerRef, seq: Sql): Sql {
  return sql`coalesce((SELECT true FROM ${consumer.own('set_aside')} AND collided IN (false, true) AND seq = ${seq} LIMIT 1), false)`;
}

export function isWanted({ ref, row }: RegisteredConsumer, subject: Sql): Sql {
  const filter = new SubjectFilter(row.includes, row.excludes);
  return sql`(${matchesFilter(filter, subject)} OR ${declaredBy(ref.own('filters'), subject)})`;
}

/**
 * The `seq` of those of `events` that the consumer has yet to pass. The log has no index on seq, so this goes
 * through the unread runs, newest first, until it has found them all.
 */
export function unreadAmong(consumer: ConsumerRef, events: Sql): Sql {
  const { arrivals, commitLog } = consumer.tables;
  const stream = raw(consumer.stream.number);
  return sql`
    SELECT found.seq FROM (
      SELECT ARRAY(SELECT DISTINCT seq FROM ${events} ORDER BY seq) AS seqs, ${cursorOf(consumer)} AS passed OFFSET 0
    ) given, LATERAL (
      SELECT unnest(seqs[width_bucket(lo - 1, seqs) + 1 : width_bucket(hi, seqs)]) AS seq FROM (
        SELECT lo, hi FROM ${arrivals} WHERE stream_number = ${stream}
        UNION ALL
        (SELECT greatest(lo, hi - (last_position - passed) + 1), hi FROM ${commitLog}
          WHERE stream_number = ${stream} AND last_position > passed ORDER BY last_position DESC)
      ) run LIMIT cardinality(seqs)
    ) found`;
}

/** The `id`, `seq`, `subject`, `key`, `created_at` and `deliver_at` of those of these events that will yet get a task. */
export function unreachedEvents(consumer: RegisteredConsumer, ids: readonly string[]): Sql {
  const { ref } = consumer;
  return sql`
    WITH event AS MATERIALIZED (
      SELECT id::text, seq, subject::text, key, created_at, deliver_at FROM ${ref.stream.table} event
      WHERE id = ANY (${ids}::text[]) AND ${isWanted(consumer, sql`event.subject`)}
        AND (SELECT true FROM ${currentTask(ref, sql`event.id`, sql`event.seq`)}) IS NULL
    )
    SELECT * FROM event WHERE seq = ANY (ARRAY(${unreadAmong(ref, sql`event`)})) OR ${isSetAside(ref, sql`event.seq`)}`;
}
