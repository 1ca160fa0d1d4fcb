import { type Codec, defaultCodec } from 'nestjs-kanthorq/core';

/** A body that is stored as it was written. Parsing would round a number such as a 64-bit id. */
export class JsonText {
  constructor(readonly text: string) {}
}

export const jsonTextCodec: Codec = {
  ...defaultCodec,
  encode: (body) =>
    body instanceof JsonText ? { bytes: Buffer.from(body.text), format: 'json' } : defaultCodec.encode(body),
};

export function mayLoseDigits(json: string): boolean {
  return /[\d.]{16}|\de[+-]?\d{3}/i.test(json);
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
