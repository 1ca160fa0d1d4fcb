// A change to a task whose row does not exist yet, or must not be locked, is noted by its event's seq.
// It counts from its commit on: a claim applies the notes of what it took before any handler starts.
import { now, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { among } from './find-tasks.js';
import { freeKeys, placeLeft } from './key-line.js';
import { givingUp } from './task-sql.js';
import { AVAILABLE, CANCELLED, RUNNING, unfinished } from './task.js';
import { currentTask, isSetAside, unreadAmong } from './unreached.js';

export type PendingChange = 'cancel' | 'run';

export function anyPending(consumer: ConsumerRef): Sql {
  return sql`EXISTS (SELECT FROM ${consumer.own('pending_changes')})`;
}

export function pendingCancel(consumer: ConsumerRef, seq: Sql): Sql {
  return sql`${consumer.own('pending_changes')} AND seq = ${seq} AND change = 'cancel'`;
}

export function isCancelPending(consumer: ConsumerRef, seq: Sql): Sql {
  return sql`coalesce((SELECT true FROM ${pendingCancel(consumer, seq)} LIMIT 1), false)`;
}

/** Notes a change for `events`, which have an `id` and a `seq`. It returns each `id`. */
export function notePending(consumer: ConsumerRef, change: PendingChange, events: Sql): Sql {
  return sql`
    INSERT INTO ${consumer.shared('pending_changes')} (consumer_number, seq, event_id, change, made_at)
    SELECT ${consumer.id}, seq, id, ${change}::text, ${now} FROM ${events} RETURNING event_id AS id`;
}

export interface AppliedRow {
  /** How many tasks changed. */
  applied: number;
}

/**
 * Under the consumer's lock: applies the notes that `which` selects to the tasks that exist by now. A task in an open
 * `ack({ tx })` keeps its note, in case that rolls back. `unstarted` is a claim that no handler has seen.
 */
export function applyPending(consumer: ConsumerRef, which: Sql, unstarted?: string): Sql {
  const unseen = sql`(state = ${RUNNING} AND claim IS NOT DISTINCT FROM ${unstarted}::uuid AND claim IS NOT NULL)`;
  return sql`
    WITH note AS MATERIALIZED (SELECT ctid AS note_id, * FROM ${consumer.own('pending_changes')} AND ${which}),
    found AS MATERIALIZED (
      SELECT note_id, change, task.* FROM note, LATERAL (
        SELECT ctid AS row_id, ${unfinished} AS unfinished FROM ${currentTask(consumer, sql`note.event_id`, sql`note.seq`)}
        FOR UPDATE SKIP LOCKED) task
    ), cancelled AS (
      UPDATE ${consumer.table}
      SET ${givingUp(CANCELLED, sql`(SELECT ordered FROM (${consumer.row}) consumer)`)}, updated_at = ${now},
        attempt_count = attempt_count - ${unseen}::integer,
        attempted_at = CASE WHEN NOT ${unseen} OR attempt_count > 1 THEN attempted_at END,
        schedule_at = CASE WHEN ${unseen} THEN ${now} ELSE schedule_at END
      WHERE ${among(sql`found WHERE change = 'cancel' AND unfinished`)} RETURNING ${placeLeft}
    ), hastened AS (
      UPDATE ${consumer.table} SET schedule_at = ${now}, updated_at = ${now}
      WHERE ${among(sql`found WHERE row_id NOT IN (SELECT row_id FROM found WHERE change = 'cancel')`)}
        AND state = ${AVAILABLE} AND attempt_count = 0 AND schedule_at > ${now}
      RETURNING 1
    ), freed AS (${freeKeys(consumer, sql`cancelled`)}
    ), done AS (
      DELETE FROM ${consumer.shared('pending_changes')} WHERE ctid = ANY (ARRAY(SELECT note_id FROM found))
    )
    SELECT (SELECT count(*) FROM cancelled) + (SELECT count(*) FROM hastened) AS applied`;
}

/** Under the consumer's lock: drops the notes among `which` whose event is gone, or will never get a task. */
export function dropStalePending(consumer: ConsumerRef, which: Sql): Sql {
  return sql`
    WITH note AS MATERIALIZED (
      SELECT ctid AS row_id, seq FROM (SELECT ctid, * FROM ${consumer.own('pending_changes')} AND ${which}) note
      WHERE (SELECT true FROM ${currentTask(consumer, sql`note.event_id`, sql`note.seq`)}) IS NULL
    )
    DELETE FROM ${consumer.shared('pending_changes')} WHERE ${among(sql`
      note WHERE (SELECT true FROM ${consumer.stream.table} WHERE seq = note.seq) IS NULL
        OR (seq NOT IN (${unreadAmong(consumer, sql`note`)}) AND NOT ${isSetAside(consumer, sql`note.seq`)})`)}`;
}
