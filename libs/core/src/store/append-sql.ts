import { binaryArray, type BinaryType } from '../database/binary.js';
import { join, now, raw, type Sql, sql } from '../database/sql.js';
import type { Append } from './append.js';
import type { EncodedMessage } from './encode-messages.js';
import type { StoreRef } from './store-ref.js';

export interface AppendRow {
  outcome: 'written' | 'conflict' | 'duplicate';
  head: number;
  head_seq: number;
  duplicate: string;
}

const COLUMNS = [
  ['id', 'text'],
  ['subject', 'text'],
  ['body', 'bytea'],
  ['format', 'text'],
  ['happenedAt', 'bigint'],
] as const satisfies [keyof EncodedMessage, BinaryType][];

function arrays(messages: EncodedMessage[]): Sql {
  return join(
    COLUMNS.map(
      ([field, type]) =>
        sql`${binaryArray(
          type,
          messages.map((message) => message[field]),
        )}::${raw(type)}[]`,
    ),
    ', ',
  );
}

/** One AppendRow, whatever others do meanwhile. It raises no error for a refusal. */
export function appendUnderLock(
  { engine, stream }: StoreRef,
  { entity, messages, expectedVersion, trace }: Append,
): Sql {
  return sql`
    SELECT * FROM ${engine.tables.named('kanthorq_append')}(
      ${stream.tableName}, ${entity}, ${expectedVersion}, ${arrays(messages)}, ${JSON.stringify(trace ?? {})})`;
}

/**
 * The quick way, for the engine's own connections: one prepared INSERT. It gives no row at another version than
 * the expected one, and is a unique violation after a race or with an id that is taken. The lock on the head
 * only keeps it from being deleted.
 */
export function appendIfUndisturbed(
  { stream }: StoreRef,
  { entity, messages, expectedVersion, trace }: Append,
): Sql {
  return sql`
    WITH head AS MATERIALIZED (
      SELECT coalesce((
        SELECT version FROM ${stream.table} WHERE key = ${entity} AND version > 0 ORDER BY version DESC LIMIT 1 FOR KEY SHARE
      ), 0) AS version
    ), added AS (
      INSERT INTO ${stream.table} (id, subject, body, body_format, happened_at, metadata, key, version)
      SELECT id, subject, body, format, coalesce(time, ${now}), ${JSON.stringify(trace ?? {})}::jsonb, ${entity}, head.version + place
      FROM head, unnest(${arrays(messages)}) WITH ORDINALITY message (id, subject, body, format, time, place)
      WHERE head.version = coalesce(${expectedVersion}::bigint, head.version)
      RETURNING version, seq
    )
    SELECT 'written' AS outcome, max(version) AS head, max(seq) AS head_seq FROM added HAVING count(*) > 0`;
}
