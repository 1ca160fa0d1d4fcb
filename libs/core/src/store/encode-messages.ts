import { InvalidEventError } from '../errors.js';
import type { EventInput } from '../events/event.js';
import { aSubject } from '../events/subject.js';
import { anEventId, type EncodedEvent, encodeEvents } from '../publishing/encode-event.js';
import { sizeOf } from '../publishing/insert-events.js';
import { aDate, either, milliseconds, type Rule } from '../support/rules.js';
import { messageOf, quote } from '../support/text.js';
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
  { needIds }: { needIds: boolean },
): Promise<EncodedMessage[]> {
  const numbered = Array.isArray(given);
  const messages = Array.from(numbered ? (given as M[]) : [given as M], (message, index) =>
    serialize(store, message, numbered ? index : undefined, needIds),
  );
  const times = messages.map(({ happenedAt }) =>
    happenedAt === undefined ? null : Math.floor(Number(happenedAt)),
  );
  const inputs = messages.map(({ type, data, id }): EventInput => ({ subject: type, body: data, id }));
  let events: EncodedEvent[];
  try {
    events = await encodeEvents(inputs, store.engine.settings, { numbered });
  } catch (cause) {
    if (!(cause instanceof InvalidEventError)) throw cause;
    throw invalidMessage(cause.message.slice(cause.message.indexOf(': ') + 2), cause.index, { cause });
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
