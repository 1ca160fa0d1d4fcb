import { matchesFilter } from '../../database/matches-filter.js';
import { sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { SubjectFilter } from '../../events/subject.js';
import type { Engine } from '../../runtime/engine.js';
import type { RegisteredConsumer } from '../consumers/consumer-registry.js';
import { afterCommit } from './after-commit.js';
import { changeTasks, inBatches, type TaskChangeResult, toChangeResult } from './change-tasks.js';
import { isCancelPending, notePending } from './pending-changes.js';
import { unfinished } from './task.js';
import { currentTask, unreachedEvents } from './unreached.js';

/**
 * Notes the cancellations in the app's transaction. It locks no task there, so that workers never wait for it.
 * What has been committed is judged on the engine's connection, whose view no isolation level holds back.
 */
export async function cancelInTransaction(
  engine: Engine,
  consumer: RegisteredConsumer,
  eventIds: readonly string[],
  tx: CallerTransaction,
): Promise<TaskChangeResult> {
  const { ref, row } = consumer;
  const ids = [...new Set(eventIds)];
  const changed = new Set<string>();
  for (const batch of inBatches(ids)) {
    const committed = await engine.db.read<{ id: string; seq: number; open: boolean }>(
      sql`
        SELECT id, seq, NOT ${isCancelPending(ref, sql`event.seq`)} AND coalesce(
          (SELECT ${unfinished} FROM ${currentTask(ref, sql`event.id`, sql`event.seq`)}),
          seq IN (SELECT seq FROM (${unreachedEvents(consumer, batch)}) unreached)) AS open
        FROM ${ref.stream.table} event WHERE id = ANY (${batch}::text[])`,
      { planning: 'cached' },
    );
    const open = committed.filter((event) => event.open);
    const [noted] = await tx.run<[{ id: string }]>([
      notePending(
        ref,
        'cancel',
        sql`(
          SELECT * FROM unnest(${open.map(({ id }) => id)}::text[], ${open.map(({ seq }) => seq)}::bigint[]) event (id, seq)
          UNION ALL
          SELECT id::text, seq FROM ${ref.stream.table}
          WHERE id = ANY (${batch}::text[]) AND seq <> ALL (${committed.map(({ seq }) => seq)}::bigint[])
            AND ${matchesFilter(new SubjectFilter(row.includes, row.excludes), sql`subject`)}
        ) event`,
      ),
    ]);
    for (const { id } of noted.rows) changed.add(id);
  }
  // Every change begins by applying the notes of its tasks. Those that a savepoint has undone are not there.
  const noChange = { applies: sql`false`, set: sql`state = state` };
  if (changed.size > 0) afterCommit(engine, tx, () => changeTasks(engine, consumer, [...changed], noChange));
  return toChangeResult(ids, changed);
}
