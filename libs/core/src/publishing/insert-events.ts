import { binaryArray, type BinaryColumn, binaryCopy } from '../database/binary.js';
import { join, nothing, raw, type Sql, sql } from '../database/sql.js';
import type { StreamRef } from '../streams/stream-registry.js';
import type { EncodedEvent } from './encode-event.js';

/** From this many events on, COPY beats one INSERT. */
const COPY_FROM = 50;
/** One COPY of many rows is slower than several of fewer: PostgreSQL sets up a slot for each, at a rising price. */
const COPY_ROWS = 250;
const CHUNK_BYTES = 4 * 1024 * 1024;

interface Column extends BinaryColumn<EncodedEvent> {
  name: string;
  /** The table's default. */
  usual?: string | null;
}

const COLUMNS: Column[] = [
  { name: 'id', type: 'text', value: (event) => event.id },
  { name: 'subject', type: 'text', value: (event) => event.subject },
  { name: 'body', type: 'bytea', value: (event) => event.body },
  { name: 'body_format', type: 'text', value: (event) => event.format, usual: 'json' },
  { name: 'metadata', type: 'jsonb', value: (event) => event.metadata, usual: '{}' },
  { name: 'key', type: 'text', value: (event) => event.key, usual: null },
  { name: 'deliver_at', type: 'bigint', value: (event) => event.deliverAt, usual: null },
];
const NAMES = namesOf(COLUMNS);
const SKIP_REPEATS = raw('ON CONFLICT (id) DO NOTHING');
// Rounded up, so that a delay is never short.
const DELAY_START = raw(`ceil(date_part('epoch', statement_timestamp()) * 1000)::bigint`);

function namesOf(columns: Column[]): Sql {
  return raw(columns.map((column) => column.name).join(', '));
}

export function sizeOf(event: EncodedEvent): number {
  return event.body.length + event.metadata.length + 100;
}

export function bytesOf(events: readonly EncodedEvent[]): number {
  return events.reduce((sum, event) => sum + sizeOf(event), 0);
}

/** Groups events so that no message to the server comes near its 1 GB limit. */
function inChunks(events: readonly EncodedEvent[], maxRows: number = Infinity): EncodedEvent[][] {
  const chunks: EncodedEvent[][] = [];
  let bytes = Infinity;
  for (const event of events) {
    if (bytes >= CHUNK_BYTES || chunks.at(-1)?.length === maxRows) {
      chunks.push([]);
      bytes = 0;
    }
    chunks.at(-1)?.push(event);
    bytes += sizeOf(event);
  }
  return chunks;
}

/**
 * The statements that store events in the order given. With `repeats: 'skip'` an id that the stream holds
 * is passed over. With `'fail'` it may be a unique violation, which allows COPY.
 */
export function insertEvents(
  stream: StreamRef,
  events: readonly EncodedEvent[],
  repeats: 'skip' | 'fail',
): Sql[] {
  const [first] = events;
  if (first && events.length === 1) return [insertOne(stream, first, repeats === 'fail' && first.unique)];
  // COPY cannot add a delay to the database's clock.
  if (repeats === 'fail' && events.length >= COPY_FROM && events.every((event) => event.delay === null)) {
    return inChunks(events, COPY_ROWS).map((chunk) => copy(stream, chunk));
  }
  return inChunks(events).map((chunk) =>
    insertMany(stream, chunk, repeats === 'fail' && chunk.every((event) => event.unique)),
  );
}

function copy(stream: StreamRef, events: readonly EncodedEvent[]): Sql {
  const columns = COLUMNS.filter(({ value, usual }) => events.some((event) => value(event) !== usual));
  return sql`COPY ${stream.table} (${namesOf(columns)}) FROM STDIN (FORMAT binary)`.withCopyData(() =>
    binaryCopy(columns, events, bytesOf(events)),
  );
}

function insertOne(stream: StreamRef, event: EncodedEvent, unique: boolean): Sql {
  const deliverAt = event.delay === null ? sql`${event.deliverAt}` : sql`${DELAY_START} + ${event.delay}`;
  return sql`
    INSERT INTO ${stream.table} (${NAMES})
    VALUES (${event.id}, ${event.subject}, ${event.body}, ${event.format}, ${event.metadata}, ${event.key}, ${deliverAt})
    ${unique ? nothing : SKIP_REPEATS}`;
}

function insertMany(stream: StreamRef, events: readonly EncodedEvent[], unique: boolean): Sql {
  const columns: BinaryColumn<EncodedEvent>[] = [
    ...COLUMNS,
    { type: 'bigint', value: (event) => event.delay },
  ];
  const arrays = columns.map(
    ({ type, value }) => sql`${binaryArray(type, events.map(value))}::${raw(type)}[]`,
  );
  return sql`
    INSERT INTO ${stream.table} (${NAMES})
    SELECT id, subject, body, body_format, metadata, key, coalesce(deliver_at, ${DELAY_START} + delay)
    FROM unnest(${join(arrays, ', ')}) AS event (${NAMES}, delay)
    ${unique ? nothing : SKIP_REPEATS}`;
}
