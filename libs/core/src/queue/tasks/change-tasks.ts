import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { RegisteredConsumer } from '../consumers/consumer-registry.js';
import { touch } from '../consumers/controls.js';
import { among, inLane, tasksOfEvents } from './find-tasks.js';
import { freeKeys, leavingLine, placeLeft } from './key-line.js';
import { type AppliedRow, applyPending, isCancelPending, notePending } from './pending-changes.js';
import { givingUp, withNote } from './task-sql.js';
import { AVAILABLE, CANCELLED, COMPLETED, DISCARDED, RETRYABLE, unfinished } from './task.js';
import { unreachedEvents } from './unreached.js';

/** A change that an operator makes to tasks: which it applies to, and its SET clause. */
export interface TaskChange {
  applies: Sql;
  set: Sql;
  /** Makes the same change to the tasks that have no row yet, and returns the `id` of each. */
  ahead?: (consumer: RegisteredConsumer, ids: readonly string[]) => Sql;
}

export interface TaskChangeResult {
  /** The event ids of the tasks that changed. */
  changed: string[];
  /** The others: unknown, or in a state that the change does not apply to. */
  unchanged: string[];
}

export const EVENT_DELETED = 'The event was deleted before it was handled.';

function uncancelled(consumer: RegisteredConsumer, ids: readonly string[]): Sql {
  return sql`(${unreachedEvents(consumer, ids)}) event WHERE NOT ${isCancelPending(consumer.ref, sql`event.seq`)}`;
}

/** Matches an event whose task will not be due at once. */
export function willWait({ row }: RegisteredConsumer): Sql {
  return sql`coalesce(deliver_at > ${now}, key IS NOT NULL AND ${Boolean(row.limits?.debounce)}::boolean)`;
}

function seqsOf({ stream }: ConsumerRef, ids: readonly string[]): Sql {
  return sql`seq = ANY (ARRAY(SELECT seq FROM ${stream.table} WHERE id = ANY (${ids}::text[])))`;
}

export const cancellation: TaskChange = {
  applies: unfinished,
  set: givingUp(CANCELLED, sql`(SELECT ordered FROM consumer)`),
  ahead: (consumer, ids) => notePending(consumer.ref, 'cancel', uncancelled(consumer, ids)),
};

/** A task that has never been delivered keeps its delay. One that a replay will replace is left to that. */
export const resumption: TaskChange = {
  applies: sql`state IN (${DISCARDED}, ${CANCELLED}) AND position <= (SELECT position FROM consumer)`,
  set: sql`
    state = ${AVAILABLE}, finalized_at = NULL, retry_count = 0, claim = NULL, suspect = false,
    schedule_at = greatest(${now}, CASE WHEN attempted_at IS NULL THEN schedule_at END),
    line = CASE WHEN key_turn IS NOT NULL THEN line END`,
  ahead: ({ ref }, ids) =>
    sql`DELETE FROM ${ref.own('pending_changes')} AND ${seqsOf(ref, ids)} AND change = 'cancel' RETURNING event_id AS id`,
};

export const retrying: TaskChange = {
  applies: sql`state = ${RETRYABLE}`,
  set: sql`schedule_at = least(schedule_at, ${now})`,
};

export const hastening: TaskChange = {
  applies: sql`(state = ${RETRYABLE} OR (state = ${AVAILABLE} AND schedule_at > ${now}))`,
  set: retrying.set,
  ahead: (consumer, ids) =>
    notePending(consumer.ref, 'run', sql`${uncancelled(consumer, ids)} AND ${willWait(consumer)}`),
};

/** Whoever dismisses a task has given up on it, so it blocks its key no longer. */
export const dismissal: TaskChange = {
  applies: sql`state = ${DISCARDED}`,
  set: sql`state = ${CANCELLED}, ${leavingLine()}`,
};

export const skipping: TaskChange = {
  applies: sql`state IN (${DISCARDED}, ${CANCELLED}) AND key_turn IS NOT NULL`,
  set: leavingLine(),
};

/** By `seq`, because the same id may have been sent again since, or a savepoint may have brought the event back. */
export function orphaning({ stream }: ConsumerRef): TaskChange {
  return {
    applies: sql`state <> ${COMPLETED} AND (SELECT true FROM ${stream.table} WHERE seq = task.seq) IS NULL`,
    set: sql`${givingUp(CANCELLED, sql`NULL`)}, attempted_error = ${withNote(EVENT_DELETED)}`,
  };
}

/** Keeps the answer small, because it is sent while the consumer's lock is held. */
export const CHANGE_BATCH = 250;
const LOCKED_PATIENCE = 2000;

export function inBatches(ids: readonly string[]): string[][] {
  return Array.from({ length: Math.ceil(ids.length / CHANGE_BATCH) }, (_, index) =>
    ids.slice(index * CHANGE_BATCH, (index + 1) * CHANGE_BATCH),
  );
}

export function toChangeResult(ids: readonly string[], changed: ReadonlySet<string>): TaskChangeResult {
  return { changed: ids.filter((id) => changed.has(id)), unchanged: ids.filter((id) => !changed.has(id)) };
}

/** A task inside an open `ack({ tx })` is waited for briefly, without the consumer's lock, and then left as it is. */
export async function changeTasks(
  engine: Engine,
  consumer: RegisteredConsumer,
  eventIds: readonly string[],
  change: TaskChange,
): Promise<TaskChangeResult> {
  const { ref } = consumer;
  const ids = [...new Set(eventIds)];
  const changed = new Set<string>();
  for (let batch of inBatches(ids)) {
    const deadline = performance.now() + LOCKED_PATIENCE;
    for (;;) {
      const [, pending, existing, ahead] = await engine.db.transaction<
        [unknown, AppliedRow, { id: string; changed: boolean }, { id: string }]
      >([
        ref.lock,
        applyPending(ref, seqsOf(ref, batch)),
        changeStatement(ref, batch, change),
        change.ahead?.(consumer, batch) ?? sql`SELECT WHERE false`,
        touch(ref),
      ]);
      const done = [...existing.rows.filter((row) => row.changed), ...ahead.rows];
      for (const { id } of done) changed.add(id);
      if (done.length > 0 || pending.rows[0]?.applied) engine.wakeups.wake(topics.control(ref));
      batch = existing.rows.filter((row) => !row.changed).map((row) => row.id);
      if (batch.length === 0 || performance.now() > deadline) break;
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
  }
  return toChangeResult(ids, changed);
}

function changeStatement(consumer: ConsumerRef, ids: readonly string[], { applies, set }: TaskChange): Sql {
  const unlocked = tasksOfEvents(
    consumer,
    sql`ARRAY(SELECT event_id FROM eligible)`,
    raw('FOR UPDATE SKIP LOCKED'),
  );
  return sql`
    WITH consumer AS (${consumer.row}), eligible AS (
      SELECT event_id FROM (${tasksOfEvents(consumer, sql`${ids}::text[]`)}) task WHERE ${applies}
    ), changed AS (
      UPDATE ${consumer.table} SET ${set}, updated_at = ${now}
      WHERE ${among(sql`(${unlocked}) task WHERE ${applies}`)}
      RETURNING event_id, ${placeLeft}
    ), freed AS (${freeKeys(consumer, sql`changed`)})
    SELECT event_id AS id, event_id IN (SELECT event_id FROM changed) AS changed FROM eligible`;
}

/** Makes the tasks that wait for a time or for a rate limit due now, for tests that should not sleep. */
export function makeDue(consumer: ConsumerRef): Sql[] {
  return [
    ...[AVAILABLE, RETRYABLE].map(
      (state) =>
        sql`UPDATE ${consumer.table} SET schedule_at = ${now} WHERE ${inLane(state)} AND due_at > ${now}`,
    ),
    sql`DELETE FROM ${consumer.own('starts')}`,
  ];
}
