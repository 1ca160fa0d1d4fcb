import { raw, type Sql } from '../database/sql.js';
import { MAX_READABLE_BYTES } from '../events/codec.js';
import type { Codec } from '../events/codec.js';
import type { KanthorQEvent, Metadata } from '../events/event.js';
import { anObject } from '../support/rules.js';

export interface EventRow {
  id: string;
  subject: string;
  key: string | null;
  /** Base64, or null if it is too large to read. */
  body: string | null;
  /** These two are null for the usual `json` and `{}`, which then cost nothing to send. */
  body_format: string | null;
  metadata: unknown;
  created_at: number;
}

/** The columns of an EventRow, from a stream's table named `event`. */
export const eventColumns: Sql = raw(`
  event.id, event.subject, event.key, event.created_at,
  nullif(event.body_format, 'json') AS body_format, CASE WHEN event.metadata <> '{}' THEN event.metadata END AS metadata,
  CASE WHEN octet_length(event.body) <= ${MAX_READABLE_BYTES} THEN encode(event.body, 'base64') END AS body`);

/** About how many bytes `event` takes in memory. It reads no body, and metadata only if it is compressed. */
export const eventSize: Sql = raw(`
  (octet_length(event.body) + CASE WHEN pg_column_compression(event.metadata) IS NULL
    THEN pg_column_size(event.metadata) ELSE octet_length(event.metadata::text) END)`);

/** A row whose body has been turned into bytes, but not yet decoded. */
export interface UndecodedEvent {
  event: KanthorQEvent;
  /** Undefined if the body was too large to read. */
  format: string | undefined;
}

export function formatOf(row: EventRow): string {
  return row.body_format ?? 'json';
}

/** A publisher in plain SQL may have stored any JSON. */
export function metadataOf({ metadata }: EventRow): Metadata {
  return metadata === null ? {} : anObject.test(metadata) ? (metadata as Metadata) : { value: metadata };
}

export function toUndecodedEvent(row: EventRow): UndecodedEvent {
  const event: KanthorQEvent = {
    id: row.id,
    subject: row.subject,
    body: undefined,
    rawBody: Buffer.from(row.body ?? '', 'base64'),
    metadata: metadataOf(row),
    key: row.key ?? undefined,
    createdAt: row.created_at,
  };
  return { event, format: row.body === null ? undefined : formatOf(row) };
}

/** The body, or a promise of it if the codec is asynchronous. */
export function decodeBody(codec: Codec, { event, format }: UndecodedEvent): unknown {
  if (format === undefined) throw new RangeError(`it is larger than ${MAX_READABLE_BYTES} bytes`);
  return codec.decode({ bytes: event.rawBody, format });
}
