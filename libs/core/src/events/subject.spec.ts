import { setUp } from '../../../../test/support/harness.js';
import { matchesFilter } from '../database/matches-filter.js';
import { sql } from '../database/sql.js';
import { engineOf } from '../kanthorq.js';
import { aFilter, aSubject, SubjectFilter } from './subject.js';
import fc from 'fast-check';
import { expect, test } from 'vitest';

function reference(filter: string[], subject: string[]): boolean {
  const [head, ...rest] = filter;
  if (head === '>') return true;
  if (head === undefined || subject.length === 0) return head === undefined && subject.length === 0;
  return (head === '*' || head === subject[0]) && reference(rest, subject.slice(1));
}

const ODD = [
  'A',
  'ab',
  '%',
  '_',
  'a+',
  'a?',
  '(a)',
  '[ab]',
  'a|b',
  '^a',
  'a$',
  '\\',
  '\\d',
  'a{1}',
  "'",
  '"',
  '😀',
  'é',
  '-',
];
const token = fc.oneof({ weight: 4, arbitrary: fc.constantFrom('a', 'b') }, fc.constantFrom(...ODD));
const subject = fc.array(token, { minLength: 1, maxLength: 4 });
const filter = fc
  .tuple(
    fc.array(fc.oneof(token, fc.constant('*')), { maxLength: 3 }),
    fc.oneof(token, fc.constantFrom('*', '>')),
  )
  .map(([tokens, last]) => [...tokens, last]);
const text = (tokens: string[]) => tokens.join('.');

test('filters match as a plain reference does, in memory and in PostgreSQL', async () => {
  const { db } = engineOf((await setUp()).q);
  await fc.assert(
    fc.asyncProperty(
      fc.array(filter, { minLength: 1, maxLength: 6 }),
      fc.array(filter, { maxLength: 2 }),
      fc.array(subject, { minLength: 40, maxLength: 40 }),
      async (includes, excludes, subjects) => {
        const any = (filters: string[][], tokens: string[]) => filters.some((one) => reference(one, tokens));
        const expected = subjects
          .filter((tokens) => any(includes, tokens) && !any(excludes, tokens))
          .map(text);
        const matcher = new SubjectFilter(includes.map(text), excludes.map(text));
        const all = subjects.map(text);

        expect(all.filter((one) => matcher.matches(one))).toEqual(expected);
        const rows = await db.read<{ subject: string }>(
          sql`SELECT subject FROM unnest(${all}::text[]) subject WHERE ${matchesFilter(matcher, sql`subject`)}`,
        );
        expect(rows.map((row) => row.subject)).toEqual(expected);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  ['order.updated.>', 'order.updated', true],
  ['order.updated.>', 'order.updated.v2', true],
  ['order.updated.>', 'order.updatedx', false],
  ['order.updated.*.>', 'order.updated', false],
  ['order.*', 'order.a.b', false],
  ['order.*', 'Order.a', false],
])('%s on %s is %s', (pattern, one, expected) => {
  expect(new SubjectFilter(pattern).matches(one)).toBe(expected);
});

test.each([
  '',
  '.',
  'a.',
  '.a',
  'a..b',
  'a b',
  'a\n',
  'a\0',
  '\ud800',
  'a*',
  'a.>.b',
  'a>',
  'x'.repeat(257),
  7,
])('%j is neither a subject nor a filter', (value) =>
  expect([aSubject.test(value), aFilter.test(value)]).toEqual([false, false]),
);

test('wildcards belong in filters only, and length counts characters', () => {
  expect(['a.*', 'a.>', '>'].map((one) => [aSubject.test(one), aFilter.test(one)])).toEqual(
    Array(3).fill([false, true]),
  );
  expect(aSubject.test('😀'.repeat(256))).toBe(true);
});
