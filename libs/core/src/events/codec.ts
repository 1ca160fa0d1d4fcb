import { isUtf8 } from 'node:buffer';
import { types } from 'node:util';
import { quote } from '../support/text.js';

export interface EncodedBody {
  bytes: Buffer;
  /** Stored beside the bytes, to tell `decode` how to read them. The default codec writes `json` and `bytes`. */
  format: string;
}

/** Turns bodies into stored bytes and back. Wrap `defaultCodec` to add encryption or compression. */
export interface Codec {
  encode(body: unknown): EncodedBody | Promise<EncodedBody>;
  decode(encoded: EncodedBody): unknown;
}

export const defaultCodec = {
  encode(body: unknown): EncodedBody {
    if (ArrayBuffer.isView(body)) {
      return { bytes: Buffer.from(body.buffer, body.byteOffset, body.byteLength), format: 'bytes' };
    }
    const json = JSON.stringify(body) as string | undefined;
    if (json === undefined) throw new TypeError(`a ${typeof body} has no JSON form`);
    if (json === '{}' && types.isAnyArrayBuffer(body)) return { bytes: Buffer.from(body), format: 'bytes' };
    if (json === '{}' && (types.isMap(body) || types.isSet(body) || types.isPromise(body))) {
      throw new TypeError('a Map, Set or Promise has no JSON form');
    }
    return { bytes: Buffer.from(json), format: 'json' };
  },

  decode({ bytes, format }: EncodedBody): unknown {
    if (format === 'bytes') return bytes;
    if (format !== 'json') throw new TypeError(`the format ${quote(format)} needs the codec that wrote it`);
    const json = bytes.toString();
    if (json.includes('\ufffd') && !isUtf8(bytes))
      throw new TypeError('it is marked as JSON, but is not UTF-8');
    return JSON.parse(json);
  },
} satisfies Codec;

/** Above this, a body would not fit in a JavaScript string on its way here. */
export const MAX_READABLE_BYTES = 128 * 1024 * 1024;
