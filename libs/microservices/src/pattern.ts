import { createHash } from 'node:crypto';
import { KanthorQError } from '../../core/src/index.js';
import {
  aFilter,
  aName,
  anObject,
  aSubject,
  isLongerThan,
  messageOf,
  quote,
} from '../../core/src/internal.js';

export type Pattern = string | number | object;

/** Begins a token that had to be encoded. */
const MARK = '~';
const MAX_LENGTH = 256;

/** The subject under which a pattern travels. A valid subject stands for itself. */
export function patternToSubject(pattern: Pattern): string {
  return encode(pattern, false);
}

/** Like `patternToSubject`, but the wildcards of a string stay wildcards. */
export function patternToFilter(pattern: Pattern): string {
  return encode(pattern, typeof pattern === 'string');
}

/** Undoes `patternToSubject`. As in Nest, a number is the same pattern as its digits, and an object as its JSON. */
export function subjectToPattern(subject: string): string | object {
  const text = subject
    .split('.')
    .map((token) => decodeToken(token) ?? token)
    .join('.');
  if (!text.startsWith('{') && !text.startsWith('[')) return text;
  try {
    const parsed = JSON.parse(text) as object;
    return toText(parsed) === text ? parsed : text;
  } catch {
    return text;
  }
}

/** The durable consumer of one event pattern. No two pairs of service and filter share a name. */
export function consumerName(service: string, filter: string): string {
  const name = `${service.replace(/[%:]/g, encodeURIComponent)}:${filter}`;
  if (aName.test(name)) return name;
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 16);
  return `${Array.from(name).slice(0, 200).join('')} ${hash}`;
}

function encode(pattern: Pattern, wildcards: boolean): string {
  const text = toText(pattern);
  // Encoding never shortens, and a huge text is not worth trying.
  if (isLongerThan(text, MAX_LENGTH)) throw tooLong(pattern);
  const encoded = text
    .split('.')
    .map((token, index, { length }) => {
      const wildcard = token === '*' || (token === '>' && index === length - 1);
      return (wildcards && wildcard) || !needsEncoding(token) ? token : encodeToken(token);
    })
    .join('.');
  if (!aFilter.test(encoded)) throw tooLong(pattern);
  return encoded;
}

function tooLong(pattern: Pattern): KanthorQError {
  return new KanthorQError(
    'INVALID_PATTERN',
    `The pattern ${quote(pattern)} is too long: a subject has at most ${MAX_LENGTH} characters. Shorten it, and put the rest in the data.`,
  );
}

/** Nest's own form of an object differs between its versions, and drops what is nested deeply. */
function toText(pattern: Pattern): string {
  if (typeof pattern === 'string' || typeof pattern === 'number') return String(pattern);
  try {
    if (typeof pattern !== 'object' || pattern === null || pattern instanceof RegExp)
      throw new TypeError('it is no string, number or plain object');
    return JSON.stringify(pattern, (_, value: unknown) =>
      anObject.test(value)
        ? Object.fromEntries(Object.entries(value as object).toSorted(([a], [b]) => (a < b ? -1 : 1)))
        : value,
    );
  } catch (cause) {
    const message = `${quote(pattern)} cannot be a pattern: ${messageOf(cause)}. Use a string, a number or plain data.`;
    throw new KanthorQError('INVALID_PATTERN', message, { cause });
  }
}

/** A token that looks encoded is encoded again, which keeps every pattern apart from every other. */
function needsEncoding(token: string): boolean {
  return !aSubject.test(token) || decodeToken(token) !== undefined;
}

function encodeToken(token: string): string {
  const characters = Array.from(token, (character) => {
    if (character !== '%' && aSubject.test(character)) return character;
    const hex = character.charCodeAt(0).toString(16).toUpperCase();
    return hex.length <= 2 ? `%${hex.padStart(2, '0')}` : `%u${hex.padStart(4, '0')}`;
  });
  return MARK + characters.join('');
}

/** Undefined unless `encode` could have written the token. */
function decodeToken(token: string): string | undefined {
  if (!token.startsWith(MARK)) return undefined;
  const decoded = token
    .slice(MARK.length)
    .replace(/%u([\dA-F]{4})|%([\dA-F]{2})/g, (_, long?: string, short?: string) =>
      String.fromCharCode(parseInt(long ?? short ?? '', 16)),
    );
  return !decoded.includes('.') && encodeToken(decoded) === token && needsEncoding(decoded)
    ? decoded
    : undefined;
}
