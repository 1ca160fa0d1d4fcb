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
import { abandoned, among, inLane } from '../tasks/find-tasks.js';
import { freeKeys, placeLeft } from '../tasks/key-line.js';
import { discarding, withNote } from '../tasks/task-sql.js';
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

/** About 2,500 tasks. */
const PAGES_PER_BATCH = 128;
const DISCARD_BATCH = 100;
/** Tasks that nobody wants come to the front as the others are handled, so only the front is looked at. */
const FRONT = 5000;
const UNDECLARED = 'No running subscriber declares this subject any more.';

/** A range of pages of a consumer's table. */
interface Pages {
  from: number;
  to: number;
}

/**
 * Completed tasks have no index, so each run reads a stretch of the table, and the next run goes on from there.
 * The stretch is long enough to get round the table in a tenth of `keepCompleted`.
 */
function nextStretch({ row }: RegisteredConsumer, interval: number): Pages {
  const length = Math.max(
    2 * PAGES_PER_BATCH,
    Math.ceil(row.pages * Math.min(1, interval / (row.keep_completed / 10))),
  );
  const from = length >= row.pages || row.cleaned_page >= row.pages ? 0 : row.cleaned_page;
  return { from, to: Math.min(from + length, row.pages) };
}

/** Old completed tasks, and old cancelled ones whose event is gone. */
function expired({ ref, row }: RegisteredConsumer, { from, to }: Pages): Sql {
  return sql`
    ${ref.table} task WHERE ctid >= ${`(${from},0)`}::tid AND ctid < ${`(${to},0)`}::tid
      AND finalized_at <= ${now} - ${row.keep_completed}::bigint
      AND (state = ${COMPLETED} OR (state = ${CANCELLED} AND key_turn IS NULL
        AND (SELECT true FROM ${ref.stream.table} WHERE seq = task.seq) IS NULL))`;
}

/** Tasks that were left behind by a narrowed filter, and would otherwise wait for ever. */
function undeclared(consumer: ConsumerRef): Sql {
  const waiting = [inLane(AVAILABLE), inLane(RETRYABLE), abandoned].map(
    (condition) => sql`(
      SELECT ctid AS row_id, subject FROM ${consumer.table}
      WHERE ${condition} AND due_at < ${now} - ${raw(DECLARATION_GRACE)} LIMIT ${raw(FRONT)})`,
  );
  return sql`
    WITH in_force AS MATERIALIZED (${declarationsInForce(consumer)})
    SELECT row_id FROM (${join(waiting, ' UNION ALL ')}) task
    WHERE EXISTS (SELECT FROM ${declarationsOf(consumer)} AND ended_at IS NULL)
      AND NOT ${declaredBy(sql`in_force`, sql`task.subject`)}`;
}

/** Returns how many tasks it deleted. */
export async function cleanTasks(
  engine: Engine,
  consumers: RegisteredConsumer[],
  batches: Batches,
  thorough: boolean,
): Promise<number> {
  const interval = thorough ? Infinity : Number(engine.settings.cleanUpInterval);
  let deleted = 0;
  for (let start = 0; start < consumers.length; start += 100) {
    const group = consumers
      .slice(start, start + 100)
      .map((consumer) => ({ consumer, stretch: nextStretch(consumer, interval) }));
    // One question for many consumers, because most are small and have nothing to clean.
    const questions = group.map(
      ({ consumer, stretch }) => sql`
      SELECT ${consumer.row.pages > 2 * PAGES_PER_BATCH}::boolean OR EXISTS (SELECT FROM ${expired(consumer, stretch)}) AS expired,
        EXISTS (${undeclared(consumer.ref)}) AS undeclared`,
    );
    const [{ rows }] = await batches.run<[{ expired: boolean; undeclared: boolean }]>([
      join(questions, ' UNION ALL '),
    ]);
    for (const [index, { consumer, stretch }] of group.entries()) {
      if (rows[index]?.undeclared && !consumer.row.paused)
        await discardUndeclared(engine, consumer.ref, batches);
      if (rows[index]?.expired) deleted += await deleteExpired(consumer, stretch, batches);
    }
  }
  return deleted;
}

async function deleteExpired(
  consumer: RegisteredConsumer,
  stretch: Pages,
  batches: Batches,
): Promise<number> {
  const { ref } = consumer;
  let deleted = 0;
  for (let from = stretch.from; from < stretch.to; from += PAGES_PER_BATCH) {
    const [result] = await batches.run([
      sql`DELETE FROM ${expired(consumer, { from, to: from + PAGES_PER_BATCH })}`,
    ]);
    deleted += result?.count ?? 0;
  }
  await batches.run([
    ref.lock,
    sql`WITH consumer AS (${ref.row}) ${ref.update(sql`cleaned_page = ${stretch.to}`)}`,
  ]);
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
          RETURNING event_id, subject, attempt_count, ${placeLeft}
        ), freed AS (${freeKeys(consumer, sql`discarded`)})
        SELECT event_id AS "eventId", subject, attempt_count AS "attemptCount" FROM discarded`,
    ]);
    for (const task of rows) reportOutcome(engine, consumer, task, outcome);
    engine.wakeups.wake(topics.tasks(consumer));
    more = rows.length === DISCARD_BATCH;
  }
}
