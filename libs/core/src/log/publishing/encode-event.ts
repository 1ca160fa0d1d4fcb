import type { EncodedBody } from '../../events/codec.js';
import { InvalidEventError } from '../../events/errors.js';
import { aKey, anEventId, type EventInput, type Metadata } from '../../events/event.js';
import { newId } from '../../events/ids.js';
import { aSubject } from '../../events/subject.js';
import type { Settings } from '../../runtime/options.js';
import { isPromiseLike } from '../../support/async.js';
import { aDelay } from '../../support/backoff.js';
import { aDate, anObject, either, milliseconds, type Rule, text } from '../../support/rules.js';
import { isStorableJson, messageOf, quote } from '../../support/text.js';
import { checkFields } from './event-fields.js';

/** An event that is ready to be a row. */
export interface EncodedEvent {
  id: string;
  /** The id is a new ULID, so the stream cannot hold it yet. */
  unique: boolean;
  subject: string;
  body: Buffer;
  format: string;
  metadata: string;
  key: string | null;
  delay: number | null;
  deliverAt: number | null;
}

/** The command line puts metadata's own text under this key, because parsing rounds long numbers. */
const AS_WRITTEN = Symbol.for('nestjs-kanthorq.json');

const aFormat = text(64);
const aTime = either(aDate, milliseconds(0, 8.64e15));

/** Checks and encodes every event before any is written. It is synchronous unless the codec is not. */
export function encodeEvents(
  inputs: readonly EventInput[],
  settings: Settings,
  { numbered, trace }: { numbered: boolean; trace?: Metadata },
): EncodedEvent[] | Promise<EncodedEvent[]> {
  const events: (EncodedEvent | Promise<EncodedEvent>)[] = [];
  const pending: Promise<EncodedEvent>[] = [];
  try {
    for (let index = 0; index < inputs.length; index++) {
      const event = encodeEvent(inputs[index] as EventInput, numbered ? index : undefined, settings, trace);
      events.push(event);
      if (event instanceof Promise) pending.push(event);
    }
  } catch (error) {
    void Promise.allSettled(pending);
    throw error;
  }
  return pending.length > 0 ? Promise.all(events.map(async (event) => event)) : (events as EncodedEvent[]);
}

function encodeEvent(
  input: EventInput,
  index: number | undefined,
  settings: Settings,
  trace: Metadata | undefined,
): EncodedEvent | Promise<EncodedEvent> {
  if (!anObject.test(input)) {
    const hint = typeof input === 'string' ? ` Write send({ subject: ${quote(input)}, body }).` : '';
    throw new InvalidEventError(`it must be { subject, body }, but it is ${quote(input)}.${hint}`, index);
  }
  checkFields(input, index, settings);
  const { codec, generateId, limits } = settings;
  const { subject, body, key = null, delay = null, deliverAt = null } = input;
  const givenId = input.id ?? (generateId && (generateId() ?? ''));

  checkField('subject', subject, aSubject, index);
  if (givenId !== undefined) checkField('id', givenId, anEventId, index);
  if (key !== null) checkField('key', key, aKey, index);
  if (delay !== null) checkField('delay', delay, aDelay, index);
  if (deliverAt !== null) checkField('deliverAt', deliverAt, aTime, index);
  if (delay !== null && deliverAt !== null)
    throw new InvalidEventError('give "delay" or "deliverAt", not both.', index);
  if (body === undefined) throw new InvalidEventError('it has no "body". Send null if it needs none.', index);

  const id = givenId ?? newId('event');
  const metadata = encodeMetadata(input.metadata, trace, limits.metadataBytes, index);
  const finish = (encoded: EncodedBody): EncodedEvent => {
    if (!Buffer.isBuffer(encoded?.bytes) || !aFormat.test(encoded.format)) {
      throw new InvalidEventError('the codec must return { bytes: Buffer, format: string }.', index);
    }
    checkSize('body', encoded.bytes.length, limits.bodyBytes, index);
    return {
      id,
      unique: givenId === undefined,
      subject,
      body: encoded.bytes,
      format: encoded.format,
      metadata,
      key,
      delay: delay ? Math.ceil(delay) : null,
      deliverAt: deliverAt === null ? null : Math.ceil(Number(deliverAt)),
    };
  };

  let encoded: EncodedBody | Promise<EncodedBody>;
  try {
    encoded = codec.encode(body);
  } catch (cause) {
    throw unencodable('body', cause, index);
  }
  if (!isPromiseLike(encoded)) return finish(encoded);
  return Promise.resolve(encoded).then(finish, (cause: unknown) =>
    Promise.reject(unencodable('body', cause, index)),
  );
}

function encodeMetadata(
  given: unknown,
  trace: Metadata | undefined,
  limit: number,
  index: number | undefined,
): string {
  if (given === undefined || given === null) return trace ? JSON.stringify(trace) : '{}';
  let json: string | undefined;
  try {
    json =
      Object.prototype.toString.call(given) === '[object Object]'
        ? ((given as Record<symbol, string | undefined>)[AS_WRITTEN] ?? JSON.stringify(given))
        : undefined;
  } catch (cause) {
    throw unencodable('metadata', cause, index);
  }
  if (!json?.startsWith('{')) throw new InvalidEventError('"metadata" must be a plain object.', index);
  checkSize('metadata', Buffer.byteLength(json), limit, index);
  if (!isStorableJson(json)) {
    throw new InvalidEventError(
      '"metadata" holds a NUL or a lone surrogate, which PostgreSQL cannot store. Put such text in the body.',
      index,
    );
  }
  const traced = !trace || (given as Metadata).traceparent !== undefined;
  return traced ? json : JSON.stringify({ ...trace, ...(JSON.parse(json) as Metadata) });
}

function checkField(field: string, value: unknown, rule: Rule, index: number | undefined): void {
  if (!rule.test(value))
    throw new InvalidEventError(`"${field}" must be ${rule.expected}, but it is ${quote(value)}.`, index);
}

function checkSize(field: 'body' | 'metadata', size: number, limit: number, index: number | undefined): void {
  if (size <= limit) return;
  throw new InvalidEventError(
    `its ${field} is ${size} bytes, and the limit is ${limit}. Store large data elsewhere and send a reference, or raise limits.${field}Bytes.`,
    index,
  );
}

function unencodable(field: string, cause: unknown, index: number | undefined): InvalidEventError {
  return new InvalidEventError(
    `its ${field} cannot be encoded (${messageOf(cause)}). Send plain data.`,
    index,
    { cause },
  );
}
