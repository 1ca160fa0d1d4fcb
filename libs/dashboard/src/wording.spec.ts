import fc from 'fast-check';
import { TaskState } from 'nestjs-kanthorq/core';
import { expect, it } from 'vitest';
import { indentJson, stateName } from './wording.js';

it('names every state as the core does', () => {
  const states = Object.entries(TaskState).filter(([, value]) => typeof value === 'number');
  expect(states.map(([, value]) => stateName(value as number))).toEqual(
    states.map(([name]) => name.toLowerCase()),
  );
});

it('indents JSON as JSON.stringify does, but keeps every digit', () => {
  fc.assert(
    fc.property(
      fc.jsonValue({ maxDepth: 4 }),
      (value) => indentJson(JSON.stringify(value)) === JSON.stringify(value, null, 2),
    ),
    { seed: 1 },
  );
  expect(indentJson('[12345678901234567890]')).toBe('[\n  12345678901234567890\n]');
});
