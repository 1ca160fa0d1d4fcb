import type { StreamRef } from '../../database/schema/stream-registry.js';
import { type Sql, sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { listConsumers } from '../../queue/consumers/consumer-registry.js';
import { afterCommit } from '../../queue/tasks/after-commit.js';
import { changeTasks, orphaning } from '../../queue/tasks/change-tasks.js';
import type { Engine } from '../../runtime/engine.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';

export type DeleteEventsOptions =
  { ids: readonly string[]; key?: undefined } | { key: string; ids?: undefined };

/** A key may have a long history, and it all goes in one transaction. */
const DELETE_TIMEOUT = 10 * 60 * 1000;

interface DeletedRow {
  id: string;
  /** Set if nothing was deleted, because this one is a message of that entity. */
  entity: string | null;
}

export async function deleteEvents(
  engine: Engine,
  stream: StreamRef,
  { ids, key }: DeleteEventsOptions,
  tx: CallerTransaction | undefined,
): Promise<number> {
  const statements = key === undefined ? [byIds(stream, [ids].flat())] : byKey(stream, key);
  const results = tx
    ? await tx.run<DeletedRow[]>(statements)
    : await engine.db.transaction<DeletedRow[]>(statements, {
        timeout: DELETE_TIMEOUT,
        lockWait: engine.settings.queryTimeout,
      });
  const rows = results.at(-1)?.rows ?? [];
  const [first] = rows;
  if (typeof first?.entity === 'string') {
    throw new KanthorQError(
      'INVALID_OPTION',
      `${quote(first.id)} is part of a store's history, so nothing was deleted. Delete its whole entity stream with { key: ${quote(first.entity)} }.`,
    );
  }
  const cancelTasks = async (): Promise<void> => {
    for (const consumer of await listConsumers(engine)) {
      if (consumer.ref.stream.number === stream.number)
        await changeTasks(
          engine,
          consumer,
          rows.map(({ id }) => id),
          orphaning(consumer.ref),
        );
    }
  };
  if (first && tx) afterCommit(engine, tx, cancelTasks);
  else if (first) await cancelTasks();
  return rows.length;
}

function byIds({ table }: StreamRef, ids: readonly string[]): Sql {
  return sql`
    WITH given AS (SELECT ${ids}::text[] AS ids), message AS MATERIALIZED (
      SELECT id, key FROM ${table} WHERE id = ANY ((SELECT ids FROM given)::text[]) AND version IS NOT NULL LIMIT 1
    ), deleted AS (
      DELETE FROM ${table} WHERE id = ANY ((SELECT ids FROM given)::text[]) AND NOT EXISTS (SELECT FROM message) RETURNING id
    )
    SELECT id, key AS entity FROM message UNION ALL SELECT id, NULL FROM deleted`;
}

/** An entity's lock is its first message. Taking it first makes the delete see all that a writer was appending. */
function byKey({ table }: StreamRef, key: string): Sql[] {
  return [
    sql`SELECT 1 AS locked FROM ${table} WHERE key = ${key} AND version > 0 ORDER BY version LIMIT 1 FOR UPDATE`,
    sql`DELETE FROM ${table} WHERE key = ${key} RETURNING id, NULL::text AS entity`,
  ];
}
