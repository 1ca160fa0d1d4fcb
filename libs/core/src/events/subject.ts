import { listOf, type Rule } from '../support/rules.js';
import { isLongerThan, quote } from '../support/text.js';

const MAX_LENGTH = 256;
const TOKEN = String.raw`[^.*>\s\p{Cc}\p{Surrogate}]+`;
const SUBJECT = new RegExp(String.raw`^${TOKEN}(?:\.${TOKEN})*$`, 'u');
const FILTER = new RegExp(String.raw`^(?:(?:${TOKEN}|\*)\.)*(?:${TOKEN}|\*|>)$`, 'u');

function conformsTo(pattern: RegExp): (value: unknown) => boolean {
  return (value) => typeof value === 'string' && !isLongerThan(value, MAX_LENGTH) && pattern.test(value);
}

export const aSubject: Rule = {
  expected: `up to ${MAX_LENGTH} characters of tokens joined by dots, such as "order.created", without white space, control characters, "*" or ">"`,
  test: conformsTo(SUBJECT),
};

export const aFilter: Rule = {
  expected:
    'a subject filter such as "order.created", "order.*" or "order.>" ("*" is one whole token, and ">" the last)',
  test: conformsTo(FILTER),
};

export const someFilters: Rule = {
  expected: `${aFilter.expected}, or a non-empty array of them`,
  test: (value) => aFilter.test(value) || listOf(aFilter, 1).test(value),
};

/** The wildcards of MQTT, RabbitMQ and Redis are plain characters here, which would go unnoticed. */
export function foreignWildcardWarning(pattern: unknown): string | undefined {
  if (typeof pattern !== 'string') return undefined;
  const tokens = pattern.split('.');
  const found =
    pattern.split(/[./]/).find((part) => part === '#' || part === '+') ??
    (tokens.some((token) => token !== '*' && token.includes('*')) ? '*' : undefined) ??
    (tokens.slice(0, -1).includes('>') ? '>' : undefined);
  if (found === undefined) return undefined;
  return (
    `The "${found}" in the pattern ${quote(pattern)} is no wildcard, so only that very text matches. ` +
    'Separate tokens with dots, in senders too, and write "*" for one whole token or a final ">" for the rest, as in "sensors.*.>".'
  );
}

/** The source of a regular expression that means the same to JavaScript and to PostgreSQL. */
export function toPattern(filters: readonly string[]): string {
  const branches = filters.map((filter) => {
    const tokens = filter.split('.');
    const open = tokens.at(-1) === '>';
    if (open) tokens.pop();
    const parts = tokens.map((token) =>
      token === '*' ? '[^.]+' : token.replace(/[$()+?[\\\]^{|}]/g, '\\$&'),
    );
    // A final ">" also matches when nothing follows.
    return parts.join('\\.') + (!open ? '$' : parts.length > 0 ? '(?:\\.|$)' : '');
  });
  return `^(?:${branches.join('|')})`;
}

/** Which subjects somebody wants. Excludes beat includes. `matchesFilter` is its twin in SQL. */
export class SubjectFilter {
  readonly includes: string[];
  readonly excludes: string[];
  readonly includePattern: string;
  readonly excludePattern: string | null;

  constructor(includes: string | readonly string[], excludes: string | readonly string[] = []) {
    this.includes = [...new Set([includes].flat())].toSorted();
    this.excludes = [...new Set([excludes].flat())].toSorted();
    this.includePattern = toPattern(this.includes);
    this.excludePattern = this.excludes.length > 0 ? toPattern(this.excludes) : null;
  }

  matches(subject: string): boolean {
    if (this.excludePattern !== null && new RegExp(this.excludePattern).test(subject)) return false;
    return new RegExp(this.includePattern).test(subject);
  }
}
