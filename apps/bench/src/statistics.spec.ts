import { expect, it } from 'vitest';
import { mostAtOnce, mostWithin } from './statistics.js';

it('counts the spans that overlap, but not those that only touch', () => {
  const spans = (...pairs: number[][]) => pairs.map(([start, end]) => ({ start: start!, end: end! }));
  expect(mostAtOnce([])).toBe(0);
  expect(mostAtOnce(spans([10, 20], [0, 10], [20, 30]))).toBe(1);
  expect(mostAtOnce(spans([0, 100], [5, 10], [9, 12], [50, 60]))).toBe(3);
});

it("sees a double burst at a window's edge", () => {
  expect(mostWithin([0, 1, 1000, 1001], 1000)).toBe(2);
  expect(mostWithin([998, 999, 1000, 1001], 1000)).toBe(4);
});
