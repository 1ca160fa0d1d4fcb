import { now, raw, type Sql, sql } from '../../database/sql.js';
import { DECLARATION_GRACE } from '../../queue/consumers/declarations.js';
import { anyUndeclared, discardUndeclared } from '../../queue/tasks/unwanted-tasks.js';
import { among } from '../../queue/tasks/find-tasks.js';
import { AVAILABLE, CANCELLED, COMPLETED, RETRYABLE, RUNNING } from '../../queue/tasks/task.js';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import { askEach } from '../ask-each.js';
import type { Batches } from './lease.js';
import type { MeasuredConsumer } from './needed-events.js';
import type { Setbacks } from './setbacks.js';

/** About 2,500 tasks. */
const PAGES_PER_BATCH = 128;

/** A range of pages of a consumer's table. */
interface Pages {
  from: number;
  to: number;
}

/**
 * Completed tasks have no index, so each run reads a stretch of the table, and the next run goes on from there.
 * The stretch is long enough to get round the table in a tenth of `keepCompleted`.
 */
function nextStretch({ row, pages }: MeasuredConsumer, interval: number): Pages {
  const length = Math.max(
    2 * PAGES_PER_BATCH,
    Math.ceil(pages * Math.min(1, interval / (row.keep_completed / 10))),
  );
  const from = length >= pages || row.cleaned_page >= pages ? 0 : row.cleaned_page;
  return { from, to: Math.min(from + length, pages) };
}

/** Old completed tasks, and old cancelled ones whose event is gone. */
function expired({ ref, row }: MeasuredConsumer, { from, to }: Pages): Sql {
  return sql`
    ${ref.table} task WHERE ctid >= ${`(${from},0)`}::tid AND ctid < ${`(${to},0)`}::tid
      AND finalized_at <= ${now} - ${row.keep_completed}::bigint
      AND (state = ${COMPLETED} OR (state = ${CANCELLED} AND key_turn IS NULL
        AND (SELECT true FROM ${ref.stream.table} WHERE seq = task.seq) IS NULL))`;
}

/** Returns how many tasks it deleted. */
export async function cleanTasks(
  engine: Engine,
  consumers: MeasuredConsumer[],
  batches: Batches,
  setbacks: Setbacks,
  thorough: boolean,
): Promise<number> {
  const interval = thorough ? Infinity : Number(engine.settings.cleanUpInterval);
  let deleted = 0;
  const ask = async <Row>(
    some: MeasuredConsumer[],
    question: (consumer: MeasuredConsumer) => Sql,
  ): Promise<(name: keyof Row) => MeasuredConsumer[]> => {
    const { rows, unreadable } = await askEach<MeasuredConsumer, Row>(
      (...args) => batches.run(...args),
      some,
      question,
    );
    for (const [{ ref }, reason] of unreadable) setbacks.noteUnreadable(ref, reason);
    return (name) => some.filter((consumer) => rows.get(consumer)?.[0]?.[name]);
  };
  const isolate = ({ ref }: MeasuredConsumer, work: () => Promise<unknown>): Promise<void> =>
    setbacks.isolate(`the tasks of ${quote(ref.name)}`, work);

  // Most consumers are small and have nothing to clean, so the first question is one that is cheap to plan.
  const having = await ask<{ expired: boolean; overdue: boolean }>(
    consumers.filter(({ pages }) => pages > 0),
    (consumer) => sql`
      SELECT ${consumer.pages > 2 * PAGES_PER_BATCH}::boolean OR EXISTS (
          SELECT FROM ${expired(consumer, nextStretch(consumer, interval))}) AS expired,
        EXISTS (
          SELECT FROM ${consumer.ref.table}
          WHERE lane IN (${AVAILABLE}, ${RUNNING}, ${RETRYABLE}) AND due_at < ${now} - ${raw(DECLARATION_GRACE)}) AS overdue`,
  );
  const late = await ask<{ undeclared: boolean }>(
    having('overdue').filter(({ row }) => !row.paused),
    ({ ref }) => sql`SELECT ${anyUndeclared(ref)} AS undeclared`,
  );
  for (const consumer of late('undeclared'))
    await isolate(consumer, () => discardUndeclared(engine, consumer.ref));
  for (const consumer of having('expired')) {
    await isolate(consumer, async () => {
      deleted += await deleteExpired(consumer, nextStretch(consumer, interval), batches);
    });
  }
  return deleted;
}

async function deleteExpired(consumer: MeasuredConsumer, stretch: Pages, batches: Batches): Promise<number> {
  const { ref } = consumer;
  const ofDeleted = (name: string): Sql => {
    const own = sql`${ref.tables.named(name)} WHERE consumer_number = ${raw(ref.number)}`;
    return sql`
      DELETE FROM ${ref.tables.named(name)} WHERE EXISTS (SELECT FROM ${own}) AND ${among(sql`deleted,
        LATERAL (SELECT ctid AS row_id FROM ${own} AND event_id = deleted.event_id OFFSET 0) found`)}`;
  };
  let deleted = 0;
  for (let from = stretch.from; from < stretch.to; from += PAGES_PER_BATCH) {
    const [{ rows }] = await batches.run<[{ count: number }]>([
      sql`
        WITH deleted AS (DELETE FROM ${expired(consumer, { from, to: from + PAGES_PER_BATCH })} RETURNING event_id),
          progress AS (${ofDeleted('kanthorq_task_progress')}), results AS (${ofDeleted('kanthorq_task_results')})
        SELECT count(*) FROM deleted`,
    ]);
    deleted += rows[0]?.count ?? 0;
  }
  // A table that is read whole in each run has no place to remember.
  if (stretch.from === 0 && stretch.to === consumer.pages && consumer.row.cleaned_page === 0) return deleted;
  await batches.run([
    ref.lock,
    sql`WITH consumer AS (${ref.row}) ${ref.update(sql`cleaned_page = ${stretch.to}`)}`,
  ]);
  return deleted;
}
