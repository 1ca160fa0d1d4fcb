import { type Codec, InvalidEventError, KanthorQError, type Metadata } from '../../../core/src/index.js';
import {
  type EncodedEvent,
  encodeEvents,
  messageOf,
  quote,
  type Settings,
} from '../../../core/src/internal.js';
import type { Payload } from '../packets.js';
import { MAX_ROWS, type StoredBody } from './request-tables.js';

/** One write stops growing here, so that small calls never wait long behind it. */
const WRITE_BYTES = 4 * 1024 * 1024;

/** Requests and replies pass the same codec and limits as events. */
export async function encodeBody(
  what: 'request' | 'reply',
  input: Payload & { id: string; subject: string },
  settings: Settings,
  trace?: Metadata,
): Promise<StoredBody & { metadata: string }> {
  try {
    const [event] = await encodeEvents([input], settings, { numbered: false, trace });
    const { body, format, metadata } = event as EncodedEvent;
    return { body: body.toString('base64'), body_format: format, metadata };
  } catch (cause) {
    if (!(cause instanceof InvalidEventError)) throw cause;
    const problem = cause.message.slice(cause.message.indexOf(':') + 2);
    const message = `The ${what} for ${quote(input.subject)} cannot be sent: ${problem}`;
    throw new KanthorQError(`INVALID_${what.toUpperCase()}`, message, { cause });
  }
}

export async function decodeBody(codec: Codec, { body, body_format: format }: StoredBody): Promise<unknown> {
  if (body === null || format === null) return undefined;
  try {
    return await codec.decode({ bytes: Buffer.from(body, 'base64'), format });
  } catch (cause) {
    const message = `The body cannot be decoded: ${messageOf(cause)}. Check that client and server use the same codec.`;
    throw new KanthorQError('BODY_UNDECODABLE', message, { cause });
  }
}

/** As many of the first items as fit in one write, and at least one. */
export function oneWrite<Item extends { row: StoredBody }>(items: Iterable<Item>): Item[] {
  const taken: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    if (taken.length === MAX_ROWS || bytes >= WRITE_BYTES) break;
    bytes += item.row.body?.length ?? 0;
    taken.push(item);
  }
  return taken;
}
