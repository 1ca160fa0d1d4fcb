import { isUtf8 } from 'node:buffer';
import { inspect } from 'node:util';
import type { KanthorQEvent } from '../../core/src/index.js';

export interface BodyText {
  kind: 'json' | 'text' | 'base64';
  text: string;
}

/** A body for people to read. Stored JSON is given as it is, because parsing would round large numbers. */
export function bodyText({ body, rawBody }: Pick<KanthorQEvent, 'body' | 'rawBody'>): BodyText {
  if (body === undefined || Buffer.isBuffer(body)) {
    const bytes = body ?? rawBody;
    return isUtf8(bytes)
      ? { kind: 'text', text: bytes.toString() }
      : { kind: 'base64', text: bytes.toString('base64') };
  }
  try {
    const json = JSON.stringify(body);
    const stored = rawBody.toString();
    return { kind: 'json', text: stored === json || rewritten(stored) === json ? stored : json };
  } catch {
    // A codec may decode to something that has no JSON form.
    return { kind: 'text', text: inspect(body, { depth: 10 }) };
  }
}

/** A handler's result, as JSON if it has that form. */
export function valueText(value: unknown): string {
  return bodyText({ body: value, rawBody: Buffer.alloc(0) }).text;
}

function rewritten(json: string): string | undefined {
  try {
    return JSON.stringify(JSON.parse(json));
  } catch {
    return undefined;
  }
}
