import { now, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { toFailure } from '../../support/failure.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { deadLetterColumns, publishDeadLetters } from './dead-letters.js';
import { freeKeys, placeLeft } from './key-line.js';
import { type ReportedTask, reportOutcome } from './report-outcome.js';
import { givingUp, withNote } from './task-sql.js';
import { DISCARDED, TaskState } from './task.js';

export interface DiscardedRow {
  task: ReportedTask;
}

/** CTEs by which the engine itself discards tasks. `discarded` has a DiscardedRow for each. */
export function discardTasks(consumer: ConsumerRef, which: Sql, reason: string, ordered: Sql): Sql {
  return sql`
    discarded AS (
      UPDATE ${consumer.table}
      SET ${givingUp(DISCARDED, ordered)}, claim = NULL, suspect = false, attempted_error = ${withNote(reason)},
        schedule_at = ${now}, updated_at = ${now}
      WHERE ${which}
      RETURNING json_build_object('eventId', event_id, 'subject', subject, 'attemptCount', attempt_count) AS task,
        ${placeLeft}, ${deadLetterColumns}
    ), freed AS (${freeKeys(consumer, sql`discarded`)}
    ), letters AS (${publishDeadLetters(consumer, sql`discarded`)})`;
}

export function reportDiscarded(
  engine: Engine,
  consumer: ConsumerRef,
  tasks: readonly ReportedTask[],
  reason: string,
): void {
  if (tasks.length === 0) return;
  const outcome = { state: TaskState.Discarded, error: toFailure(reason) };
  for (const task of tasks) reportOutcome(engine, consumer, task, outcome);
  engine.wakeups.wake(topics.ended(consumer));
  engine.wakeups.wake(topics.events(consumer.letterStream));
}
