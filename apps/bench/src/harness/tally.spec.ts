import { expect, it } from 'vitest';
import { checkHandled, Tally } from './tally.js';

function tally(numbers: number[], consumers = 1) {
  const result = new Tally(consumers, 4, true);
  for (const n of numbers) result.record({ n, key: n % 2 }, 0);
  return result;
}

it('accepts events shared between workers', () => {
  expect(() => checkHandled([tally([0, 3]).seen, tally([1, 2]).seen], () => true)).not.toThrow();
});

it('finds a lost event, even when a repeat makes up the count', () => {
  const { seen, distinct, repeated } = tally([0, 1, 1, 3]);
  expect({ distinct, repeated }).toEqual({ distinct: 3, repeated: 1 });
  expect(() => checkHandled([seen], () => true)).toThrow('never handled event 2');
});

it('finds a consumer that was passed over', () => {
  expect(() => checkHandled([tally([0, 1, 2, 3], 2).seen], () => true)).toThrow('Consumer 1');
});

it('finds an event that was filtered out or never sent', () => {
  expect(() => checkHandled([tally([2, 3]).seen], (n) => n === 3)).toThrow('against its filter');
  expect(() => tally([4])).toThrow('never sent');
});

it('counts overtaking within a key only', () => {
  expect(tally([1, 3, 0, 2]).outOfOrder).toBe(0);
  expect(tally([2, 1, 0, 3]).outOfOrder).toBe(1);
});
