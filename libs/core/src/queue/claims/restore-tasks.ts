// Makes tasks of the events that were set aside.
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { nextVersion, updateControls } from '../consumers/controls.js';
import { DECLARATION_GRACE, declaredBy, liveDeclarations } from '../consumers/declarations.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import { eventSize } from '../../log/stored-event.js';
import { resumption } from '../tasks/change-tasks.js';
import { UNDECLARED } from '../tasks/unwanted-tasks.js';
import { inLane } from '../tasks/find-tasks.js';
import { AVAILABLE, DISCARDED } from '../tasks/task.js';
import { removingTasks } from './clear-old-tasks.js';

type RestoreSteps = {
  clear: Statement<unknown>;
  restore: Statement<{ more: boolean; restored: number }>;
};

/** With `collided`, those that an old task was in the way of. Without, those that a running subscriber wants by now. */
export function restoreTasks(consumer: ConsumerRef, collided: boolean): RestoreSteps {
  const which = collided
    ? sql`collided`
    : sql`NOT collided AND ${declaredBy(liveDeclarations(consumer), sql`subject`)}`;
  const aside = sql`
    aside AS MATERIALIZED (
      SELECT row_id, aside.seq, position, event.* FROM (
        SELECT ctid AS row_id, seq, position FROM ${consumer.own('set_aside')} AND ${which} ORDER BY seq LIMIT ${raw(MAX_PULL)}
      ) aside LEFT JOIN LATERAL (
        SELECT id::text, subject, deliver_at, ${eventSize} AS size FROM ${consumer.stream.table} event WHERE seq = aside.seq OFFSET 0
      ) event ON true)`;
  return {
    clear: sql`WITH ${aside}, ${removingTasks(consumer, sql`aside`)} SELECT`,
    restore: sql`
      WITH ${aside}, judged AS MATERIALIZED (
        SELECT *, (SELECT true FROM ${consumer.table} WHERE event_id = aside.id) IS TRUE AS blocked FROM aside
      ), inserted AS (
        INSERT INTO ${consumer.table} (event_id, subject, seq, position, size, created_at, updated_at, state, schedule_at, attempt_count)
        SELECT id, subject, seq, position, size, ${now}, ${now}, ${AVAILABLE}, greatest(${now}, deliver_at), 0
        FROM judged WHERE id IS NOT NULL AND NOT blocked
      ), done AS (
        DELETE FROM ${consumer.shared('set_aside')} WHERE ctid = ANY (ARRAY(SELECT row_id FROM judged WHERE NOT blocked))
      ), postponed AS (
        UPDATE ${consumer.shared('set_aside')} SET collided = true
        WHERE ctid = ANY (ARRAY(SELECT row_id FROM judged WHERE blocked)) AND NOT collided
      )
      SELECT count(*) = ${raw(MAX_PULL)} AS more, count(*) FILTER (WHERE NOT blocked) AS restored FROM judged`,
  };
}

/** Ends a restore. A filter that is back also gets the tasks that were discarded while it was away. */
export function finishRestoring(consumer: ConsumerRef): Sql {
  const wanted = declaredBy(liveDeclarations(consumer), sql`subject`);
  return sql`
    WITH resumed AS (
      UPDATE ${consumer.table} SET ${resumption.set}, updated_at = ${now}
      WHERE ${inLane(DISCARDED)} AND due_at > ${now} - ${raw(DECLARATION_GRACE)}
        AND attempted_error -> -1 ->> 'message' = ${UNDECLARED} AND ${wanted}
    )
    ${updateControls(
      consumer,
      sql`restoring = false, lined_for = CASE WHEN lines_left THEN 'anew' ELSE lined_for END, lines_left = false, ${nextVersion}`,
      sql`restoring AND NOT EXISTS (SELECT FROM ${consumer.own('set_aside')} AND NOT collided AND ${wanted})`,
    )}`;
}
