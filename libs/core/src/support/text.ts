import { inspect } from 'node:util';

const UNSTORABLE = /[\0\p{Surrogate}]/u;
const UNSTORABLE_ALL = new RegExp(UNSTORABLE, 'gu');
const UNSTORABLE_IN_JSON = /(?<!\\)(?:\\\\)*\\u(?:0000|d[89a-f])/;
const UNPRINTABLE_ALL = /[\p{Cc}\p{Surrogate}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** PostgreSQL's text holds no NUL, and UTF-8 holds no lone surrogate. */
export function isStorable(text: string): boolean {
  return !UNSTORABLE.test(text);
}

/** The same rule for the output of JSON.stringify, which escapes both. */
export function isStorableJson(json: string): boolean {
  return !json.includes('\\u') || !UNSTORABLE_IN_JSON.test(json);
}

/** For text that must be stored whatever it holds, such as a thrown value. */
export function toStorable(text: string, maxLength: number): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return cut.replace(UNSTORABLE_ALL, escapeCharacter);
}

/** One line that cannot drive a terminal or forge a log entry. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE_ALL, escapeCharacter);
}

/** Counts as PostgreSQL does: an emoji is one character, not two. */
export function isLongerThan(text: string, characters: number): boolean {
  return text.length > characters && (text.length > 2 * characters || Array.from(text).length > characters);
}

/** Shows any value in a message, briefly and safely. */
export function quote(value: unknown): string {
  const text =
    typeof value === 'string' ? JSON.stringify(value) : inspect(value, { depth: 1, breakLength: Infinity });
  return printable(text.length > 300 ? `${text.slice(0, 300)}…` : text);
}

/** Reads anything that can be thrown, including values whose getters throw. */
export function describeThrown(thrown: unknown): { message: string; stack: string | undefined } {
  try {
    if (typeof thrown === 'string') return { message: thrown, stack: undefined };
    const { message, stack, name, errors } = Object(thrown) as Record<string, unknown>;
    if (typeof stack !== 'string')
      return { message: inspect(thrown, { breakLength: Infinity }), stack: undefined };
    if (typeof message === 'string' && message) return { message, stack };
    // Node reports a refused connection as an AggregateError without a message of its own.
    const inner: unknown = Array.isArray(errors) ? (errors[0] as Error | undefined)?.message : undefined;
    return { message: String(inner ?? name), stack };
  } catch {
    return { message: 'A value that cannot be read was thrown.', stack: undefined };
  }
}

/** A thrown value as part of a log line. */
export function messageOf(thrown: unknown): string {
  return printable(toStorable(describeThrown(thrown).message, 1000));
}
