import { type Codec, defaultCodec, type Metadata } from 'nestjs-kanthorq/core';

/** A body that is stored as it was written. Parsing would round a number such as a 64-bit id. */
export class JsonText {
  constructor(readonly text: string) {}
}

export const jsonTextCodec: Codec = {
  ...defaultCodec,
  encode: (body) =>
    body instanceof JsonText ? { bytes: Buffer.from(body.text), format: 'json' } : defaultCodec.encode(body),
};

/** The key under which the core looks for the text of an event's metadata. */
const AS_WRITTEN = Symbol.for('nestjs-kanthorq.json');

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const STRING_OR_NUMBER = new RegExp(String.raw`${STRING}|-?\d[\d.eE+-]*`, 'g');
const STRING_OR_SPACE = new RegExp(String.raw`${STRING}|\s+`, 'g');

/** The numbers in valid JSON that parsing would round or spell differently, such as 1.10. */
export function fragileNumbers(json: string): string[] {
  const tokens = json.match(STRING_OR_NUMBER) ?? [];
  return tokens.filter((token) => !token.startsWith('"') && String(Number(token)) !== token);
}

/** Valid JSON as JSON.stringify would write it, but for its numbers. */
export function compact(json: string): string {
  return json.replace(STRING_OR_SPACE, (token) => {
    if (!token.startsWith('"')) return '';
    return token.includes('\\') ? JSON.stringify(JSON.parse(token)) : token;
  });
}

/** Metadata that is stored as `text`. */
export function metadataAsWritten(parsed: Metadata, text: string): Metadata {
  return { ...parsed, [AS_WRITTEN]: text };
}

/** `own` wins. So it does in the text, where PostgreSQL keeps the last value of a key. */
export function mergeMetadata(defaults: Metadata, own: Metadata): Metadata {
  const merged = { ...defaults, ...own };
  const text = (own as Record<symbol, string | undefined>)[AS_WRITTEN];
  return text
    ? metadataAsWritten(merged, `${JSON.stringify(defaults).slice(0, -1)},${text.slice(1)}`)
    : merged;
}

/** The text of one member's value, in a valid JSON object. Of several, the last counts, as in JSON.parse. */
export function memberText(json: string, name: string): string | undefined {
  let found: string | undefined;
  let depth = 0;
  let start = 0;
  let colon = 0;
  for (let index = 0; index < json.length; index++) {
    const character = json.charAt(index);
    if (character === '"') {
      while (json[++index] !== '"') if (json[index] === '\\') index++;
    } else if (depth === 1 && character === ':') colon = index;
    else if (depth === 1 && (character === ',' || character === '}')) {
      if (colon > start && JSON.parse(json.slice(start + 1, colon)) === name)
        found = json.slice(colon + 1, index).trim();
      start = index;
    } else if (character === '{' || character === '[') depth++;
    else if (character === '}' || character === ']') depth--;
  }
  return found;
}
