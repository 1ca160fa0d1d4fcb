import type { Deserializer, ReadPacket, Serializer, WritePacket } from '@nestjs/microservices';
import type { Metadata } from '../../core/src/index.js';
import { anObject } from '../../core/src/internal.js';
import { subjectToPattern } from './pattern.js';

/*
 * Nest's serializers work on packets such as { pattern, data }, but what is stored is the bare data, as
 * for any other event. So a packet is taken apart on its way in and put together on its way out.
 * Only what a serializer has turned into something else is stored whole, and marked.
 */

const SERIALIZED = 'nestSerialized';

export interface Payload {
  body: unknown;
  metadata: Metadata | undefined;
}

export interface Reply {
  /** `failure` is the transport's own: its body is the code and message of a KanthorQError. */
  kind: 'value' | 'error' | 'serialized' | 'failure';
  body: unknown;
  last: boolean;
}

export function packMessage(
  serializer: Serializer,
  packet: ReadPacket & { id?: string },
  metadata: Metadata | undefined,
): Payload {
  const output: unknown = serializer.serialize(packet);
  if (hasOnly(output, ['pattern', 'data', 'id']) && 'data' in output) return { body: output.data, metadata };
  return { body: output, metadata: { ...metadata, [SERIALIZED]: true } };
}

/** The data for a handler. Only a request has an `id`. */
export async function unpackMessage(
  deserializer: Deserializer,
  { subject, body, metadata }: Payload & { subject: string },
  id?: string,
): Promise<unknown> {
  const input = metadata?.[SERIALIZED]
    ? body
    : { pattern: subjectToPattern(subject), data: body, ...(id && { id }) };
  const packet = (await deserializer.deserialize(input, { channel: subject, metadata })) as ReadPacket;
  return packet.data;
}

export function packReply(serializer: Serializer, packet: WritePacket & { id: string }): Reply {
  const last = packet.isDisposed === true;
  const output: unknown = serializer.serialize(packet);
  if (!hasOnly(output, ['id', 'response', 'err', 'isDisposed']))
    return { kind: 'serialized', body: output, last };
  return output.err
    ? { kind: 'error', body: output.err, last }
    : { kind: 'value', body: output.response, last };
}

export async function unpackReply(
  deserializer: Deserializer,
  { kind, body, last }: Reply,
  id: string,
): Promise<WritePacket> {
  const input =
    kind === 'serialized'
      ? body
      : { id, [kind === 'error' ? 'err' : 'response']: body, ...(last && { isDisposed: true }) };
  const { err, response } = (await deserializer.deserialize(input)) as WritePacket;
  // The server knows best whether more will come.
  return { err, response, isDisposed: last };
}

function hasOnly(value: unknown, keys: string[]): value is Record<string, unknown> {
  if (!anObject.test(value) || ArrayBuffer.isView(value)) return false;
  const own = Object.keys(value as object);
  return own.length > 0 && own.every((key) => keys.includes(key));
}
