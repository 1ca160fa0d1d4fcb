import { types } from 'node:util';
import { defaultCodec } from '../../events/codec.js';
import { InvalidEventError } from '../../events/errors.js';
import { anEventId, type EventInput, type Metadata } from '../../events/event.js';
import { aSubject } from '../../events/subject.js';
import { type EncodedEvent, encodeEvents } from '../../log/publishing/encode-event.js';
import { sizeOf } from '../../log/publishing/insert-events.js';
import { aDate, either, milliseconds, type Rule } from '../../support/rules.js';
import { messageOf, quote } from '../../support/text.js';
import { DuplicateMessageIdError, invalidMessage } from './errors.js';
import type { SerializedMessage } from './serializer.js';
import type { StoreRef } from './store-ref.js';

export interface EncodedMessage extends EncodedEvent {
  happenedAt: number | null;
}

const aTime = either(aDate, milliseconds(-8.64e15, 8.64e15));
/** A write is one statement, and PostgreSQL takes none over 1 GB. */
const MAX_WRITE_BYTES = 256 * 1024 * 1024;

/** Checks and encodes every message before any is written. The messages are read before it returns. */
export async function encodeMessages<M>(
  store: StoreRef<M>,
  given: M | readonly M[],
  { needIds, metadata, trace }: { needIds: boolean; metadata?: Metadata; trace?: Metadata },
): Promise<EncodedMessage[]> {
  const numbered = Array.isArray(given);
  const messages = Array.from(numbered ? (given as M[]) : [given as M], (message, index) =>
    serialize(store, message, numbered ? index : undefined, needIds),
  );
  const times = messages.map(({ happenedAt }) =>
    happenedAt === undefined ? null : Math.floor(Number(happenedAt)),
  );
  const inputs = messages.map(({ type, data, id }): EventInput => ({
    subject: type,
    body: data,
    id,
    metadata,
  }));
  const { codec } = store.engine.settings;
  const collections = messages.map(({ data }) => countCollections(data));
  if (codec === defaultCodec) {
    const index = collections.findIndex((count) => count > 0);
    if (index >= 0) throw collectionLost(numbered ? index : undefined);
  }
  let events: EncodedEvent[];
  try {
    events = await encodeEvents(inputs, store.engine.settings, { numbered, trace });
  } catch (cause) {
    if (!(cause instanceof InvalidEventError)) throw cause;
    throw invalidMessage(cause.message.slice(cause.message.indexOf(': ') + 2), cause.index, { cause });
  }
  // The app's own codec may keep them, or may only wrap the default one.
  for (const [index, { body, format }] of events.entries()) {
    const count = collections[index] ?? 0;
    if (count > 0 && countCollections(await codec.decode({ bytes: Buffer.from(body), format })) < count)
      throw collectionLost(numbered ? index : undefined);
  }
  const ids = new Set<string>();
  let bytes = 0;
  return events.map((event, index) => {
    if (ids.has(event.id)) throw new DuplicateMessageIdError(event.id);
    ids.add(event.id);
    if ((bytes += sizeOf(event)) > MAX_WRITE_BYTES) {
      throw invalidMessage(
        `it takes the write over ${MAX_WRITE_BYTES} bytes. Make several writes in one transaction.`,
        index,
      );
    }
    return Object.assign(event, { happenedAt: times[index] ?? null });
  });
}

function serialize<M>(
  store: StoreRef<M>,
  message: M,
  index: number | undefined,
  needId: boolean,
): SerializedMessage {
  let serialized: Partial<SerializedMessage>;
  try {
    serialized = Object(store.serializer.serialize(message)) as Partial<SerializedMessage>;
  } catch (cause) {
    throw invalidMessage(`${messageOf(cause)}.`, index, { cause });
  }
  const checkField = (field: keyof SerializedMessage, rule: Rule): void => {
    if (rule.test(serialized[field])) return;
    throw invalidMessage(
      `"${field}" must be ${rule.expected}, but it is ${quote(serialized[field])}.`,
      index,
    );
  };
  checkField('type', aSubject);
  if (serialized.data === undefined)
    throw invalidMessage('it has no "data". Give null if it needs none.', index);
  if (serialized.happenedAt !== undefined) checkField('happenedAt', aTime);
  if (serialized.id !== undefined) checkField('id', anEventId);
  else if (needId)
    throw invalidMessage('it has no "id", and synchronize compares messages by their ids.', index);
  return serialized as SerializedMessage;
}

/** How many Maps and Sets there are in `data`, each of which JSON would turn into `{}`. */
function countCollections(data: unknown): number {
  const found = new Set([data]);
  let count = 0;
  for (const value of found) {
    if (typeof value !== 'object' || value === null || 'toJSON' in value || ArrayBuffer.isView(value))
      continue;
    if (types.isMap(value) || types.isSet(value)) count++;
    else for (const inner of Object.values(value)) if (typeof inner === 'object') found.add(inner);
  }
  return count;
}

function collectionLost(index: number | undefined): Error {
  return invalidMessage(
    'its data holds a Map or a Set, which would be read back empty. Use an object or an array, or give the store a ClassSerializer.',
    index,
  );
}
