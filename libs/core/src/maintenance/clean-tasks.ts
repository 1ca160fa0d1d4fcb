import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { RegisteredConsumer } from '../consumers/consumer-registry.js';
import {
  DECLARATION_GRACE,
  declarationsInForce,
  declarationsOf,
  declaredBy,
} from '../consumers/declarations.js';
import { join, now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { reportOutcome } from '../tasks/report-outcome.js';
import { abandoned, among, discarding, freeKeys, scheduled, withNote } from '../tasks/task-sql.js';
import {
  AVAILABLE,
  CANCELLED,
  COMPLETED,
  RETRYABLE,
  type Task,
  TaskState,
  toFailure,
} from '../tasks/task.js';
import { topics } from '../wakeups/topics.js';
import type { Batches } from './lease.js';

const DELETE_BATCH = 2000;
const DISCARD_BATCH = 100;
/** Tasks that nobody wants come to the front as the others are handled, so only the front is looked at. */
const FRONT = 5000;
const UNDECLARED = 'No running subscriber declares this subject any more.';

/** Old completed tasks, and old cancelled ones that can no longer be resumed. */
function expired({ ref, row }: RegisteredConsumer, streamAges: boolean): Sql {
  const old = sql`finalized_at <= ${now} - ${row.keep_completed}::bigint`;
  return sql`
    SELECT ctid AS row_id FROM ${ref.table} WHERE state = ${COMPLETED} AND ${old}
    UNION ALL
    SELECT ctid FROM ${ref.table} task WHERE ${streamAges}::boolean AND state = ${CANCELLED} AND ${old} AND key_turn IS NULL
      AND (SELECT true FROM ${ref.stream.table} WHERE seq = task.seq) IS NULL`;
}

/** Tasks that were left behind by a narrowed filter, and would otherwise wait for ever. */
function undeclared(consumer: ConsumerRef): Sql {
  const waiting = [scheduled(AVAILABLE), scheduled(RETRYABLE), abandoned].map(
    (condition) => sql`(
      SELECT ctid AS row_id, subject FROM ${consumer.table}
      WHERE ${condition} AND schedule_at < ${now} - ${raw(DECLARATION_GRACE)} LIMIT ${raw(FRONT)})`,
  );
  return sql`
    WITH in_force AS MATERIALIZED (${declarationsInForce(consumer)})
    SELECT row_id FROM (${join(waiting, ' UNION ALL ')}) task
    WHERE EXISTS (SELECT FROM ${declarationsOf(consumer)} AND ended_at IS NULL)
      AND NOT ${declaredBy(sql`in_force`, sql`task.subject`)}`;
}

/** Returns how many tasks it deleted. `ageing` holds the numbers of the streams that have a maximum age. */
export async function cleanTasks(
  engine: Engine,
  consumers: RegisteredConsumer[],
  ageing: ReadonlySet<number>,
  batches: Batches,
): Promise<number> {
  const expiredOf = (consumer: RegisteredConsumer): Sql =>
    expired(consumer, ageing.has(consumer.ref.stream.number));
  let deleted = 0;
  for (let start = 0; start < consumers.length; start += 100) {
    // One question for many consumers, because most have nothing to clean.
    const group = consumers.slice(start, start + 100);
    const questions = group.map(
      (consumer) =>
        sql`SELECT EXISTS (${expiredOf(consumer)}) AS expired, EXISTS (${undeclared(consumer.ref)}) AS undeclared`,
    );
    const answers = await engine.db.query<{ expired: boolean; undeclared: boolean }>(
      join(questions, ' UNION ALL '),
      {
        lane: 'background',
      },
    );
    for (const [index, consumer] of group.entries()) {
      if (answers[index]?.undeclared && !consumer.row.paused)
        await discardUndeclared(engine, consumer.ref, batches);
      for (let more = answers[index]?.expired; more;) {
        // The state is checked again for a task that is resumed meanwhile.
        const [result] = await batches.run([
          sql`DELETE FROM ${consumer.ref.table}
            WHERE ${among(sql`(${expiredOf(consumer)} LIMIT ${raw(DELETE_BATCH)}) task`)} AND finalized_at IS NOT NULL`,
        ]);
        deleted += result?.count ?? 0;
        more = result?.count === DELETE_BATCH;
      }
    }
  }
  return deleted;
}

async function discardUndeclared(engine: Engine, consumer: ConsumerRef, batches: Batches): Promise<void> {
  const outcome = { state: TaskState.Discarded, error: toFailure(UNDECLARED) };
  for (let more = true; more;) {
    const [, { rows }] = await batches.run<[unknown, Pick<Task, 'eventId' | 'subject' | 'attemptCount'>]>([
      consumer.lock,
      sql`
        WITH discarded AS (
          UPDATE ${consumer.table}
          SET ${discarding(sql`(SELECT ordered FROM (${consumer.row}) consumer)`)}, attempted_error = ${withNote(UNDECLARED)}
          WHERE ${among(sql`(${undeclared(consumer)} LIMIT ${raw(DISCARD_BATCH)}) task`)}
          RETURNING event_id, subject, attempt_count, key
        ), freed AS (${freeKeys(consumer, sql`discarded`)})
        SELECT event_id AS "eventId", subject, attempt_count AS "attemptCount" FROM discarded`,
    ]);
    for (const task of rows) reportOutcome(engine, consumer, task, outcome);
    engine.wakeups.wake(topics.tasks(consumer));
    more = rows.length === DISCARD_BATCH;
  }
}
