import { binaryArray, type BinaryColumn, binaryCopy } from '../../database/binary.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { join, nothing, raw, type Sql, sql } from '../../database/sql.js';
import type { EncodedEvent } from './encode-event.js';

/** From this many events on, COPY beats one INSERT. */
export const COPY_FROM = 50;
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
const RETURNING = sql`${SKIP_REPEATS} RETURNING id`;
// Rounded up, so that a delay is never short.
const DELAY_START = raw(`ceil(date_part('epoch', statement_timestamp()) * 1000)::bigint`);
const DELAY: BinaryColumn<EncodedEvent> = { type: 'bigint', value: (event) => event.delay };
const WITH_DELAYS = sql`id, subject, body, body_format, metadata, key, coalesce(deliver_at, ${DELAY_START} + delay)`;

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

interface InsertOptions {
  /** With 'skip' an id that the stream holds is passed over. 'fail' saves that check for ids that are new. */
  repeats: 'skip' | 'fail';
  /** Each statement gives the ids that it has stored. */
  returning?: boolean;
}

/** The statements that store events in the order given. */
export function insertEvents(
  stream: StreamRef,
  events: readonly EncodedEvent[],
  { repeats, returning }: InsertOptions,
): Sql[] {
  const unique = repeats === 'fail' && events.every((event) => event.unique);
  const ending = returning ? RETURNING : unique ? nothing : SKIP_REPEATS;
  const [first] = events;
  if (first && events.length === 1) return [insertOne(stream, first, ending)];
  return inChunks(events).map((chunk) => insertMany(stream, chunk, ending));
}

/** Whether COPY can store these events, and is quicker. `roundTrip`: it would cost one more than an INSERT. */
export function suitCopy(events: readonly EncodedEvent[], roundTrip: boolean): boolean {
  // COPY cannot add a delay to the database's clock.
  return (
    events.length >= (roundTrip ? COPY_ROWS : COPY_FROM) && events.every((event) => event.delay === null)
  );
}

/** An id that the stream holds is a unique violation. Behind a proxy each COPY waits for the server, so there are few. */
export function copyEvents(stream: StreamRef, events: readonly EncodedEvent[], proxied: boolean): Sql[] {
  return inChunks(events, proxied ? Infinity : COPY_ROWS).map((chunk) => copy(stream, chunk));
}

/** What is left to the table's defaults is neither sent nor parsed. */
function columnsFor(events: readonly EncodedEvent[]): Column[] {
  return COLUMNS.filter(({ value, usual }) => events.some((event) => value(event) !== usual));
}

function copy(stream: StreamRef, events: readonly EncodedEvent[]): Sql {
  const columns = columnsFor(events);
  return sql`COPY ${stream.table} (${namesOf(columns)}) FROM STDIN (FORMAT binary)`.withCopyData(() =>
    binaryCopy(columns, events, bytesOf(events)),
  );
}

function insertOne(stream: StreamRef, event: EncodedEvent, ending: Sql): Sql {
  if (
    event.delay === null &&
    COLUMNS.every(({ value, usual }) => usual === undefined || value(event) === usual)
  ) {
    return sql`INSERT INTO ${stream.table} (id, subject, body) VALUES (${event.id}, ${event.subject}, ${event.body}) ${ending}`;
  }
  const deliverAt = event.delay === null ? sql`${event.deliverAt}` : sql`${DELAY_START} + ${event.delay}`;
  return sql`
    INSERT INTO ${stream.table} (${NAMES})
    VALUES (${event.id}, ${event.subject}, ${event.body}, ${event.format}, ${event.metadata}, ${event.key}, ${deliverAt})
    ${ending}`;
}

function insertMany(stream: StreamRef, events: readonly EncodedEvent[], ending: Sql): Sql {
  const delayed = events.some((event) => event.delay !== null);
  const columns = delayed ? COLUMNS : columnsFor(events);
  const names = namesOf(columns);
  const arrays = (delayed ? [...columns, DELAY] : columns).map(
    ({ type, value }) => sql`${binaryArray(type, events.map(value))}::${raw(type)}[]`,
  );
  return sql`
    INSERT INTO ${stream.table} (${names})
    SELECT ${delayed ? WITH_DELAYS : names}
    FROM unnest(${join(arrays, ', ')}) AS event (${names}${delayed ? raw(', delay') : nothing})
    ${ending}`;
}
