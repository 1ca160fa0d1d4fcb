// `onDuplicate: 'error'`. A unique violation would abort the caller's transaction, so none is ever raised.
import type { Result } from '../../database/connections/pipeline.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import type { EncodedEvent } from './encode-event.js';
import { insertEvents } from './insert-events.js';

const ADDED = raw(`'kanthorq.added'`);

/**
 * Inserts the events whose ids are free, and takes them out again unless that was all of them. Looking first
 * would miss a concurrent sender, and a savepoint would also undo what the app runs meanwhile. The rows are
 * noted in a setting, so that everything goes in one write, and no COMMIT can come in between.
 */
export function insertAllOrNone(stream: StreamRef, events: readonly EncodedEvent[]): Sql[] {
  const inserts = insertEvents(stream, events, { repeats: 'skip', returning: true });
  if (events.length === 1) return inserts;
  const noted = sql`current_setting(${ADDED})`;
  const added = sql`(SELECT string_to_array(trim(${noted}), ' ')::bigint[])::bigint[]`;
  return [
    ...inserts.map(
      (insert, index) => sql`
        WITH added AS (${insert}, seq)
        SELECT id FROM added RIGHT JOIN (
          SELECT set_config(${ADDED}, concat_ws(' ', ${index === 0 ? raw(`''`) : noted}, string_agg(seq::text, ' ')), true)
          FROM added) note ON true`,
    ),
    sql`DELETE FROM ${stream.table} WHERE cardinality(${added}) < ${events.length}::integer AND seq = ANY (${added})`,
  ];
}

/** The events whose ids the inserts did not return. Of two with one id, that is the second. */
export function refusedEvents(
  events: readonly EncodedEvent[],
  results: readonly Result<unknown>[],
): EncodedEvent[] {
  const added = new Set(results.flatMap(({ rows }) => rows.map((row) => (row as { id: string | null }).id)));
  return events.filter(({ id }) => !added.delete(id));
}
