// What a clean-up does for consumers besides retention. Each part finds its work in small shared tables.
import { runNamed, type Statement } from '../database/named-statements.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { type ConsumerRef, SHARED_TABLES, type SharedTable } from './consumers/consumer-ref.js';
import { resuming, updateControls } from './consumers/controls.js';
import { DECLARATION_GRACE, declaredBy } from './consumers/declarations.js';
import { refreshSettings } from './handlers/declare-consumer.js';
import { applyPending, dropStalePending } from './tasks/pending-changes.js';
import { AVAILABLE } from './tasks/task.js';

const BATCH = 5000;

export interface Untidy {
  number: number;
  /** Subscribers have left it, or its filters have changed. */
  settings: boolean;
  leftovers: boolean;
}

/** Finds the consumers that `tidyConsumer` has work for, and removes the rows of those that have been deleted. */
export async function findUntidy(engine: Engine): Promise<Map<number, Untidy>> {
  const { db, tables } = engine;
  const table = (name: SharedTable): Sql => tables.named(`kanthorq_${name}`);
  const has = (name: SharedTable): Sql =>
    sql`(SELECT true FROM ${table(name)} WHERE consumer_number = consumer.number LIMIT 1)`;
  const [untidy, deleted] = await db.transaction<[Untidy, { number: number }]>(
    [
      sql`
        SELECT * FROM (
          SELECT number, (several_filters OR (paused_until IS NOT NULL AND (NOT paused OR paused_until <= ${now})) OR number IN (
              SELECT consumer_number FROM ${tables.declarations}
              GROUP BY 1 HAVING bool_or(ended_at IS NULL) AND bool_or(ended_at IS NOT NULL))) IS TRUE AS settings,
            (${has('pending_changes')} OR ${has('set_aside')} OR ${has('debounced')}) IS TRUE AS leftovers
          FROM ${tables.consumers} consumer LEFT JOIN ${table('consumer_controls')} ON consumer_number = number
        ) consumer WHERE settings OR leftovers`,
      sql`SELECT consumer_number AS number FROM ${table('consumer_controls')} WHERE consumer_number NOT IN (SELECT number FROM ${tables.consumers})`,
      sql`DELETE FROM ${tables.declarations} WHERE ended_at < ${now} - ${raw(DECLARATION_GRACE)}`,
      sql`
        DELETE FROM ${table('declared_limits')} own
        WHERE NOT EXISTS (SELECT FROM ${tables.declarations} WHERE consumer_number = own.consumer_number AND id = own.id)`,
    ],
    { share: 'background', planning: 'fresh' },
  );
  // The controls go last, because they are how the others are found.
  for (const { number } of deleted.rows) {
    for (const name of SHARED_TABLES.toReversed()) {
      const rows = sql`SELECT ctid FROM ${table(name)} WHERE consumer_number = ${number}::integer LIMIT ${raw(BATCH)}`;
      await deleteAll(engine, sql`DELETE FROM ${table(name)} WHERE ctid = ANY (ARRAY(${rows}))`);
    }
  }
  return new Map(untidy.rows.map((row) => [row.number, row]));
}

export async function tidyConsumer(
  engine: Engine,
  consumer: ConsumerRef,
  { settings, leftovers }: Untidy,
): Promise<void> {
  if (settings) {
    await refreshSettings(engine, consumer);
    // Version 1 knows nothing of a pause's end: it does not resume then, and may have resumed before.
    const resumed = sql`NOT (SELECT paused FROM (${consumer.row}) consumer)`;
    await engine.db.transaction(
      [consumer.lock, resuming(consumer, true), updateControls(consumer, sql`paused_until = NULL`, resumed)],
      {
        share: 'background',
      },
    );
  }
  if (!leftovers) return;
  await settlePending(engine, consumer);
  const unwanted = sql`NOT collided AND NOT ${declaredBy(consumer.own('filters'), sql`subject`)}`;
  const started = sql`(SELECT state = ${AVAILABLE} AND attempt_count = 0 FROM ${consumer.table} WHERE event_id = leftover.event_id) IS NOT TRUE`;
  for (const [name, condition] of [
    ['set_aside', unwanted],
    ['debounced', started],
  ] as const) {
    const rows = sql`SELECT ctid FROM (SELECT ctid, * FROM ${consumer.own(name)}) leftover WHERE ${condition} LIMIT ${raw(BATCH)}`;
    await deleteAll(
      engine,
      sql`DELETE FROM ${consumer.shared(name)} WHERE ctid = ANY (ARRAY(${rows}))`,
      consumer,
    );
  }
}

/** Applies the changes that a process did not live to apply, or whose tasks version 1 has made. */
async function settlePending(engine: Engine, consumer: ConsumerRef): Promise<void> {
  for (let after = 0; after < Number.MAX_SAFE_INTEGER && !engine.closing;) {
    const [last] = await engine.db.query<{ seq: number }>(
      sql`SELECT seq FROM ${consumer.own('pending_changes')} AND seq > ${after}::bigint ORDER BY seq OFFSET ${raw(BATCH)} LIMIT 1`,
      { share: 'background' },
    );
    const through: number = last?.seq ?? Number.MAX_SAFE_INTEGER;
    const which = sql`seq > ${after}::bigint AND seq <= ${through}::bigint`;
    const { answers } = await runNamed(
      engine.db,
      {
        lock: consumer.lock,
        apply: applyPending(consumer, which) as Statement<{ applied: number }>,
        drop: dropStalePending(consumer, which),
      },
      { share: 'background' },
    );
    if (answers.apply?.applied) engine.wakeups.wake(topics.control(consumer));
    after = through;
  }
}

async function deleteAll(engine: Engine, statement: Sql, locked?: ConsumerRef): Promise<void> {
  for (let count = BATCH; count === BATCH && !engine.closing;) {
    const results = await engine.db.transaction(locked ? [locked.lock, statement] : [statement], {
      share: 'background',
    });
    count = results.at(-1)?.count ?? 0;
  }
}
