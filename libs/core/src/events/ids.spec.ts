import { decodeTime } from 'ulid';
import { expect, onTestFinished, test, vi } from 'vitest';
import { newId } from './ids.js';

test('ids are ULIDs that rise within a millisecond, across them, and when the clock goes back', () => {
  const start = Date.now() + 1000;
  const clock = vi.spyOn(Date, 'now');
  onTestFinished(() => clock.mockRestore());
  const groups = [start, start + 1, start - 500, start + 2].map((time) => {
    clock.mockReturnValue(time);
    return Array.from({ length: 2500 }, () => newId('event'));
  });

  const ids = groups.flat();
  expect(ids.filter((id) => !/^event_[0-9a-hjkmnp-tv-z]{26}$/.test(id))).toEqual([]);
  expect([...new Set(ids)].toSorted()).toEqual(ids);
  const times = groups.map((group) => [...new Set(group.map((id) => decodeTime(id.slice(6)) - start))]);
  expect(times).toEqual([[0], [1], [1], [2]]);
});
