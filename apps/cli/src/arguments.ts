import { InvalidArgumentError, Option } from 'commander';

const UNITS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
/** Also as psql, Python and strftime write it: with a space before the time, and an offset of `+02` or `+0200`. */
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|([+-]\d\d)(?::?(\d\d))?))?$/;

export const TIME_FORMS = 'a time such as 2026-01-31T12:00Z, a day in UTC, or an age such as 15m, 2h or 7d';

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(
      `Give a whole number from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ''}.`,
    );
  };
}

export function repeatable(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** Strict, because Date guesses at zones and turns 30 February into March. */
export function parseIsoTime(text: string): Date | undefined {
  const [, day, clock = '00:00', hours = '+00', minutes = '00'] = ISO_TIME.exec(text) ?? [];
  const time = new Date(`${day}T${clock}${hours}:${minutes}`);
  return day && !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day)
    ? time
    : undefined;
}

function parseSpan(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d{1,6})([smhd])$/.exec(text) ?? [];
  return amount ? Number(amount) * (UNITS[unit] ?? 0) : undefined;
}

/** In milliseconds. */
export function span(text: string): number {
  const length = parseSpan(text);
  if (length) return length;
  throw new InvalidArgumentError('Give a length of time such as 30s, 15m, 2h or 7d.');
}

export function time(text: string): Date {
  const age = parseSpan(text);
  const parsed = age === undefined ? parseIsoTime(text) : new Date(Date.now() - age);
  if (parsed) return parsed;
  throw new InvalidArgumentError(`Give ${TIME_FORMS}.`);
}

export function startPoint(text: string): 'beginning' | Date {
  return text === 'beginning' ? text : time(text);
}

export function yesOption(): Option {
  return new Option('-y, --yes', 'do not ask');
}

export function subjectOption(): Option {
  return new Option('--subject <filter>', "only these subjects, such as 'order.>' (repeatable)").argParser(
    repeatable,
  );
}
