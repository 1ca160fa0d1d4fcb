import { describe, expect, it } from 'vitest';
import { chooseTicks, MAX_CATCH_UP } from './choose-ticks.js';
import { timetableOf } from './timetable.js';

const at = (text: string) => Date.parse(`${text}Z`);
const cron = (expression: string, timeZone = 'UTC') =>
  timetableOf({ cron: expression, every: null, timeZone }, 0);

function ticks(expression: string, timeZone: string, from: string, count: number) {
  const timetable = cron(expression, timeZone);
  let time = at(from);
  return Array.from({ length: count }, () =>
    new Date((time = timetable.after(time))).toISOString().slice(5, 16),
  );
}

describe('at a change of the clocks', () => {
  it('runs a skipped time at the change, and a repeated one the first time', () => {
    expect(ticks('30 2 * * *', 'Europe/Berlin', '2026-03-28T00:00', 3)).toEqual([
      '03-28T01:30',
      '03-29T01:00',
      '03-30T00:30',
    ]);
    expect(ticks('30 2 * * *', 'Europe/Berlin', '2026-10-24T00:00', 3)).toEqual([
      '10-24T00:30',
      '10-25T00:30',
      '10-26T01:30',
    ]);
  });

  it('does the same for each time of a list', () => {
    expect(ticks('30 2,14 * * *', 'Europe/Berlin', '2026-03-29T00:00', 2)).toEqual([
      '03-29T01:00',
      '03-29T12:30',
    ]);
    expect(ticks('30 2,14 * * *', 'Europe/Berlin', '2026-10-25T00:00', 2)).toEqual([
      '10-25T00:30',
      '10-25T13:30',
    ]);
  });

  it('keeps an interval even', () => {
    expect(ticks('0 * * * *', 'Europe/Berlin', '2026-10-24T23:30', 3)).toEqual([
      '10-25T00:00',
      '10-25T01:00',
      '10-25T02:00',
    ]);
  });

  // These change at midnight, just before it, by half an hour, by two hours, and for Ramadan.
  it.each([
    'America/New_York',
    'America/Santiago',
    'America/Havana',
    'America/Nuuk',
    'Australia/Lord_Howe',
    'Antarctica/Troll',
    'Africa/Casablanca',
  ])('gives a daily time one tick for each day of a year in %s', (timeZone) => {
    for (const time of ['0 0', '30 1', '15 2', '30 23']) {
      const timetable = cron(`${time} * * *`, timeZone);
      let tick = timetable.after(at('2025-01-01T12:00'));
      const first = tick;
      for (let day = 1; day <= 365; day++) {
        tick = timetable.after(tick);
        expect(Math.abs(tick - first - day * 86_400_000), `${time}, day ${day}`).toBeLessThan(3 * 3_600_000);
      }
    }
  });
});

describe('after a downtime', () => {
  const hourly = cron('0 * * * *');
  const due = { first: at('2026-01-01T01:00'), upSince: at('2026-01-01T03:30'), now: at('2026-01-01T05:00') };

  it.each([
    ['all', [1, 2, 3, 4, 5]],
    ['latest', [3, 4, 5]],
    ['none', [4, 5]],
  ] as const)('%s keeps its share of the missed ticks, and all that came since', (catchUp, hours) => {
    const { times, next } = chooseTicks(hourly, { ...due, catchUp });
    expect(times.map((time) => new Date(time).getUTCHours())).toEqual(hours);
    expect(next).toBe(at('2026-01-01T06:00'));
  });

  it.each([
    ['an expression', cron('* * * * * *', 'Asia/Tokyo')],
    ['an interval', timetableOf({ cron: null, every: 1000, timeZone: 'UTC' }, 0)],
  ])('takes only the latest ticks of ten years of %s', (_kind, timetable) => {
    const now = at('2036-01-01T00:00');
    const long = { first: due.first, upSince: now + 1, now };
    const { times } = chooseTicks(timetable, { ...long, catchUp: 'all' });
    expect([times.length, times[0], times.at(-1)]).toEqual([MAX_CATCH_UP, now - 999_000, now]);
    expect(chooseTicks(timetable, { ...long, catchUp: 'latest' }).times).toEqual([now]);
  });
});
