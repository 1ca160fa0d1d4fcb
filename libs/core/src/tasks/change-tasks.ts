import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { topics } from '../wakeups/topics.js';
import { among, inLane, tasksOfEvents } from './find-tasks.js';
import { freeKeys, leavingLine, placeLeft } from './key-line.js';
import { givingUp, withNote } from './task-sql.js';
import { AVAILABLE, CANCELLED, COMPLETED, DISCARDED, RETRYABLE, RUNNING } from './task.js';

/** A change that an operator makes to tasks: which it applies to, and its SET clause. */
export interface TaskChange {
  applies: Sql;
  set: Sql;
}

export interface TaskChangeResult {
  /** The event ids of the tasks that changed. */
  changed: string[];
  /** The others: unknown, or in a state that the change does not apply to. */
  unchanged: string[];
}

export const EVENT_DELETED = 'The event was deleted before it was handled.';

export const cancellation: TaskChange = {
  applies: sql`state IN (${AVAILABLE}, ${RETRYABLE}, ${RUNNING})`,
  set: givingUp(CANCELLED, sql`(SELECT ordered FROM consumer)`),
};

/** A task that has never been delivered keeps its delay. */
export const resumption: TaskChange = {
  applies: sql`state IN (${DISCARDED}, ${CANCELLED})`,
  set: sql`
    state = ${AVAILABLE}, finalized_at = NULL, retry_count = 0, claim = NULL, suspect = false,
    schedule_at = greatest(${now}, CASE WHEN attempted_at IS NULL THEN schedule_at END),
    line = CASE WHEN key_turn IS NOT NULL THEN line END`,
};

export const hastening: TaskChange = {
  applies: sql`state = ${RETRYABLE}`,
  set: sql`schedule_at = least(schedule_at, ${now})`,
};

export const skipping: TaskChange = {
  applies: sql`state IN (${DISCARDED}, ${CANCELLED}) AND key_turn IS NOT NULL`,
  set: leavingLine(),
};

/** By `seq`, because the same id may have been sent again since. */
export function orphaning(seqs: readonly number[]): TaskChange {
  return {
    applies: sql`state <> ${COMPLETED} AND seq = ANY (${seqs}::bigint[])`,
    set: sql`${givingUp(CANCELLED, sql`NULL`)}, attempted_error = ${withNote(EVENT_DELETED)}`,
  };
}

/** Keeps the answer small, because it is sent while the consumer's lock is held. */
export const CHANGE_BATCH = 250;
const LOCKED_PATIENCE = 2000;

/** A task inside an open `ack({ tx })` is waited for briefly, without the consumer's lock, and then left as it is. */
export async function changeTasks(
  engine: Engine,
  consumer: ConsumerRef,
  eventIds: readonly string[],
  change: TaskChange,
): Promise<TaskChangeResult> {
  const ids = [...new Set(eventIds)];
  const changed = new Set<string>();
  for (let start = 0; start < ids.length; start += CHANGE_BATCH) {
    let batch = ids.slice(start, start + CHANGE_BATCH);
    const deadline = performance.now() + LOCKED_PATIENCE;
    for (;;) {
      const [, { rows }] = await engine.db.transaction<[unknown, { id: string; changed: boolean }]>([
        consumer.lock,
        changeStatement(consumer, batch, change),
      ]);
      for (const row of rows) if (row.changed) changed.add(row.id);
      if (rows.some((row) => row.changed)) engine.wakeups.wake(topics.control(consumer));
      batch = rows.filter((row) => !row.changed).map((row) => row.id);
      if (batch.length === 0 || performance.now() > deadline) break;
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
  }
  return { changed: ids.filter((id) => changed.has(id)), unchanged: ids.filter((id) => !changed.has(id)) };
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

/** Makes the tasks that wait for a time due now, for tests that should not sleep. */
export function makeDue(consumer: ConsumerRef): Sql[] {
  return [AVAILABLE, RETRYABLE].map(
    (state) =>
      sql`UPDATE ${consumer.table} SET schedule_at = ${now} WHERE ${inLane(state)} AND due_at > ${now}`,
  );
}
