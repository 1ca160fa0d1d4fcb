import fc from 'fast-check';
import { expect, it } from 'vitest';
import { aName, aSubject } from '../../core/src/internal.js';
import { consumerName, patternToFilter, patternToSubject, subjectToPattern } from './pattern.js';

it.each([
  ['order.created', 'order.created', 'order.created'],
  ['user:created/100%', 'user:created/100%', 'user:created/100%'],
  ['order.was paid', 'order.~was%20paid', 'order.~was%20paid'],
  ['order.*.>', 'order.~%2A.~%3E', 'order.*.>'],
  ['a.>.b*', 'a.~%3E.~b%2A', 'a.~%3E.~b%2A'],
  ['', '~', '~'],
  ['~home', '~home', '~home'],
  ['~a%20b', '~~a%2520b', '~~a%2520b'],
  [7, '7', '7'],
  [{ role: 'a.*.b', cmd: 1 }, '{"cmd":1,"role":"a.~%2A.b"}', '{"cmd":1,"role":"a.~%2A.b"}'],
])('encodes %j', (pattern, subject, filter) => {
  expect([patternToSubject(pattern), patternToFilter(pattern)]).toEqual([subject, filter]);
});

it('turns any string into a subject, and back', () => {
  const unit = fc.constantFrom(
    ...Array.from('a~.*>% \0\n\u2028😀'),
    '\ud800',
    '\udc00',
    '%20',
    '%25',
    '%2E',
    '%u2028',
    '~~',
  );
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 12 }), (pattern) => {
      const subject = patternToSubject(pattern);
      expect(aSubject.test(subject)).toBe(true);
      expect(subjectToPattern(subject)).toBe(pattern);
      expect(subjectToPattern(patternToSubject(subject))).toBe(subject);
    }),
    { seed: 1, numRuns: 3000 },
  );
});

it('keeps deep objects apart, whatever the order of their keys', () => {
  const deep = (leaf: string) => ({ z: [1, null], a: { b: { c: { d: { e: { f: { g: leaf } } } } } } });
  expect(subjectToPattern(patternToSubject(deep('x y')))).toEqual(deep('x y'));
  expect(patternToSubject({ a: 1, b: { c: 1, d: 2 } })).toBe(patternToSubject({ b: { d: 2, c: 1 }, a: 1 }));
});

it('refuses what cannot be a subject', () => {
  expect(patternToSubject('a'.repeat(256))).toHaveLength(256);
  expect(() => patternToSubject('a'.repeat(257))).toThrow(/too long.*256/);
  expect(() => patternToSubject(' '.repeat(100))).toThrow(/too long/);
  expect(() => patternToSubject('~'.repeat(100_000))).toThrow(/too long/);
  for (const pattern of [/a/, { a: 1n }, () => {}])
    expect(() => patternToSubject(pattern)).toThrow(/cannot be a pattern/);
});

it('gives each service and pattern a consumer of its own', () => {
  const long = 'x'.repeat(255);
  const names = [
    consumerName('a:b', 'c'),
    consumerName('a', 'b:c'),
    consumerName('a', `${long}1`),
    consumerName('a', `${long}2`),
  ];
  expect(new Set(names).size).toBe(4);
  expect(names.every((name) => aName.test(name))).toBe(true);
});
