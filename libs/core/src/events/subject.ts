import { join, type Sql, sql } from '../database/sql.js';
import { listOf, type Rule } from '../support/rules.js';
import { isLongerThan } from '../support/text.js';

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

/** The source of a regular expression that means the same to JavaScript and to PostgreSQL. */
function toPattern(filters: readonly string[]): string {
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

/** Comparisons add up with each filter, where one regular expression takes them all at once. */
const MAX_COMPARED = 4;

/** Plain comparisons are quicker than a regular expression, and the usual filter needs no more. */
function anyOf(filters: readonly string[], subject: Sql): Sql {
  if (filters.includes('>')) return sql`true`;
  if (filters.length > MAX_COMPARED || filters.some((filter) => filter.includes('*')))
    return sql`(${subject} ~ ${toPattern(filters)})`;
  const tests = filters.map((filter) =>
    filter.endsWith('>')
      ? sql`starts_with(${subject}, ${filter.slice(0, -1)}) OR ${subject} = ${filter.slice(0, -2)}`
      : sql`${subject} = ${filter}`,
  );
  return sql`(${join(tests, ' OR ')})`;
}

/** The one home of subject matching, in memory and in SQL. Excludes beat includes. */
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

  /** A condition on the SQL expression `subject`. */
  condition(subject: Sql): Sql {
    const included = anyOf(this.includes, subject);
    return this.excludes.length === 0
      ? included
      : sql`(${included} AND NOT ${anyOf(this.excludes, subject)})`;
  }
}
