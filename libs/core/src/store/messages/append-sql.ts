import { binaryArray, type BinaryType, type BinaryValue } from '../../database/binary.js';
import { join, now, raw, type Sql, sql } from '../../database/sql.js';
import type { EncodedMessage } from './encode-messages.js';
import type { StoreRef } from './store-ref.js';

/** One write. All of its messages have the same metadata. */
export interface Append {
  entity: string;
  messages: EncodedMessage[];
  expectedVersion: number | undefined;
}

export interface AppendRow {
  outcome: 'written' | 'conflict' | 'duplicate';
  head: number;
  head_seq: number;
  duplicate: string;
}

/** `locked`: an open transaction has its entity. Neither that nor `conflict` is final. */
export type GroupRow = AppendRow | { outcome: 'locked' };

const COLUMNS = [
  ['id', 'text'],
  ['subject', 'text'],
  ['body', 'bytea'],
  ['format', 'text'],
  ['happenedAt', 'bigint'],
] as const satisfies [keyof EncodedMessage, BinaryType][];

function array(type: BinaryType, values: BinaryValue[]): Sql {
  return sql`${binaryArray(type, values)}::${raw(type)}[]`;
}

function columnsOf(messages: EncodedMessage[]): Sql {
  const valuesOf = (field: (typeof COLUMNS)[number][0]): BinaryValue[] => messages.map((each) => each[field]);
  return join(
    COLUMNS.map(([field, type]) => array(type, valuesOf(field))),
    ', ',
  );
}

/** One AppendRow, whatever others do meanwhile. It raises no error for a refusal. */
export function appendUnderLock(
  { engine, stream }: Pick<StoreRef, 'engine' | 'stream'>,
  { entity, messages, expectedVersion }: Append,
): Sql {
  return sql`
    SELECT * FROM ${engine.tables.named('kanthorq_append_messages')}(
      ${stream.tableName}, ${entity}, ${expectedVersion}, ${columnsOf(messages)}, ${messages[0]?.metadata ?? '{}'})`;
}

/**
 * The quick way, for the engine's own connections: one prepared INSERT for writes to different entities, which
 * gives a GroupRow for each. A race, or an id that is taken, is a unique violation.
 */
export function appendTogether({ table }: StoreRef['stream'], writes: Append[]): Sql {
  const messages = writes.flatMap((write) => write.messages);
  const entities = writes.map(({ entity }) => entity);
  const expected = writes.map(({ expectedVersion }) => expectedVersion ?? null);
  const metadata = messages.map((message) => message.metadata);
  const owners = writes.flatMap((write, index) => write.messages.map(() => index + 1));
  const steps = writes.flatMap((write) => write.messages.map((_, index) => index + 1));
  return sql`
    WITH write AS MATERIALIZED (
      SELECT nth, entity, base, CASE
        WHEN base <> expected THEN 'conflict'
        WHEN base = 0 THEN 'written'
        WHEN EXISTS (SELECT FROM ${table} WHERE key = entity AND version = 1 FOR NO KEY UPDATE SKIP LOCKED) THEN 'written'
        ELSE 'locked' END AS outcome
      FROM unnest(${array('text', entities)}, ${array('bigint', expected)}) WITH ORDINALITY given (entity, expected, nth),
        LATERAL (SELECT coalesce((
          SELECT version FROM ${table} WHERE key = entity AND version > 0 ORDER BY version DESC LIMIT 1), 0) AS base OFFSET 0) head
    ), accepted AS MATERIALIZED (
      SELECT array_agg(entity ORDER BY nth) AS entities,
        array_agg(CASE outcome WHEN 'written' THEN base ELSE -1 END ORDER BY nth) AS bases
      FROM write
    ), added AS (
      INSERT INTO ${table} (id, subject, body, body_format, happened_at, metadata, key, version)
      SELECT id, subject, body, format, coalesce(time, ${now}), metadata, entities[nth], bases[nth] + step
      FROM accepted,
        unnest(${columnsOf(messages)}, ${array('jsonb', metadata)}, ${array('bigint', owners)}, ${array('bigint', steps)})
          AS message (id, subject, body, format, time, metadata, nth, step)
      WHERE bases[nth] >= 0
      RETURNING key, version, seq
    )
    -- Grouped and not joined, since the plan is made without knowing how many writes there are.
    SELECT max(outcome) AS outcome, max(version) AS head, max(seq) AS head_seq FROM (
      SELECT entity COLLATE "C", nth, outcome, NULL::bigint AS version, NULL::bigint AS seq FROM write
      UNION ALL SELECT key, NULL, NULL, version, seq FROM added
    ) rows GROUP BY entity ORDER BY max(nth)`;
}
