import type { StreamRef } from '../../database/schema/stream-registry.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import type { Metadata } from '../../events/event.js';
import {
  decodeBody,
  eventColumns,
  type EventRow,
  eventSize,
  toUndecodedEvent,
} from '../../log/stored-event.js';
import { isPromiseLike } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { messageOf, quote } from '../../support/text.js';
import type { EncodedMessage } from './encode-messages.js';
import type { SerializedMessage } from './serializer.js';
import type { StoreRef } from './store-ref.js';

export interface StoredMessage<M = SerializedMessage> {
  messageId: string;
  /** The entity stream. */
  stream: string;
  /** From 1, without gaps. */
  version: number;
  /** The order of insertion in the store. It has gaps, and a lower one may commit later, so it is no checkpoint. */
  globalPosition: number;
  message: M;
  /** What its write was given, and the trace context if there was one. */
  metadata: Metadata;
  /** When it was written: epoch milliseconds, by the database's clock. */
  storedAt: number;
}

export interface MessageRow extends EventRow {
  key: string;
  seq: number;
  version: number;
  happened_at: number | null;
  /** Where it stands in the order of the page. */
  place: number;
}

/** The columns of a MessageRow but for `place`, from a stream's table named `event`. */
export const messageColumns: Sql = sql`${eventColumns}, event.seq, event.version, event.happened_at`;

/** A row of a page. It has only its place if the message does not exist. */
export type EntryRow = MessageRow | { id: null; place: number };

/**
 * MessageRows for the rows of `events` (a stream's columns, and `place`), in order of `place`.
 * It ends with the row that reaches `bytes`, and reads no body beyond that.
 */
export function pageOf(events: Sql, bytes: number): Sql {
  return sql`
    SELECT ${messageColumns}, place FROM (
      SELECT *, sum(${eventSize}) OVER (ORDER BY place ROWS UNBOUNDED PRECEDING) - coalesce(${eventSize}, 0) AS bytes_before
      FROM (${events}) event
    ) event
    WHERE coalesce(bytes_before, 0) < ${Math.ceil(bytes)}::bigint ORDER BY place`;
}

/** EntryRows for the messages with these ids or seqs, as `pageOf` bounds them. `place` counts the values from 1. */
export function lookUp(
  { table }: StreamRef,
  column: 'id' | 'seq',
  values: (string | number)[],
  bytes: number,
): Sql {
  return pageOf(
    sql`
      SELECT event.*, place
      FROM unnest(${values}::${raw(column === 'id' ? 'text' : 'bigint')}[]) WITH ORDINALITY wanted (value, place)
      LEFT JOIN LATERAL (SELECT * FROM ${table} WHERE ${raw(column)} = value AND version IS NOT NULL OFFSET 0) event ON true`,
    bytes,
  );
}

/** It returns a promise only if the codec or an upcaster does. */
export function toStoredMessage<M>(
  store: StoreRef<M>,
  row: MessageRow,
): StoredMessage<M> | Promise<StoredMessage<M>> {
  try {
    const undecoded = toUndecodedEvent(row);
    const { metadata } = undecoded.event;
    const upcast = store.upcast.get(row.subject);
    let data = decodeBody(store.engine.settings.codec, undecoded);
    if (upcast) {
      const update = (old: unknown): unknown => upcast(old, { metadata, storedAt: row.created_at });
      data = isPromiseLike(data) ? data.then(update) : update(data);
    }
    if (!isPromiseLike(data)) return withData(store, row, data, metadata);
    return Promise.resolve(data)
      .then((value) => withData(store, row, value, metadata))
      .catch((cause: unknown) => Promise.reject(unreadable(row, cause)));
  } catch (cause) {
    throw unreadable(row, cause);
  }
}

/** A message that is about to be written, as it will be read. */
export function asStored<M>(
  store: StoreRef<M>,
  { id, subject, body, format, metadata, happenedAt }: EncodedMessage,
  where: Pick<MessageRow, 'key' | 'version' | 'created_at'>,
): StoredMessage<M> | Promise<StoredMessage<M>> {
  return toStoredMessage(store, {
    ...where,
    id,
    subject,
    body: body.toString('base64'),
    body_format: format,
    metadata: JSON.parse(metadata),
    happened_at: happenedAt,
    seq: 0,
    place: 0,
  });
}

function withData<M>(
  { serializer, upcast }: StoreRef<M>,
  row: MessageRow,
  data: unknown,
  metadata: Metadata,
): StoredMessage<M> {
  if (data === undefined && upcast.has(row.subject)) throw new TypeError('its upcaster returned nothing');
  const happenedAt = new Date(row.happened_at ?? row.created_at);
  return {
    messageId: row.id,
    stream: row.key,
    version: row.version,
    globalPosition: row.seq,
    message: serializer.deserialize({ type: row.subject, data, id: row.id, happenedAt }),
    metadata,
    storedAt: row.created_at,
  };
}

function unreadable(row: MessageRow, cause: unknown): KanthorQError {
  return new KanthorQError(
    'MESSAGE_UNREADABLE',
    `Version ${row.version} of ${quote(row.key)} cannot be read with this codec, upcaster and serializer: ${messageOf(cause)}`,
    { cause },
  );
}
