import type { Stats } from '../../core/src/index.js';

/** Per second, between the last two overviews. Both are empty at first, and after a gap. */
export interface Rates {
  /** By stream. */
  published: Map<string, number>;
  /** By consumer. */
  delivered: Map<string, number>;
}

export interface Live {
  stats: Stats;
  rates: Rates;
}

/** A reload just after a change comes too soon to give a fair rate. */
export const MIN_PERIOD = 1000;
/** A longer one means that the page was hidden or cut off. */
const MAX_PERIOD = 30_000;

/** Every rate is the growth of an exact counter, never of a count of tasks, which may be an estimate. */
export function ratesBetween(before: Stats | undefined, stats: Stats): Rates {
  const rates = (counters: (of: Stats) => [string, number][]): Map<string, number> => {
    const period = stats.at - (before?.at ?? 0);
    if (!before || period <= 0 || period > MAX_PERIOD) return new Map();
    const earlier = new Map(counters(before));
    return new Map(
      counters(stats).map(([name, count]) => [
        name,
        (1000 * Math.max(0, count - (earlier.get(name) ?? 0))) / period,
      ]),
    );
  };
  return {
    published: rates(({ streams }) => streams.map(({ name, head }) => [name, head])),
    delivered: rates(({ consumers }) => consumers.map(({ name, deliveries }) => [name, deliveries])),
  };
}

export function brief(value: number | undefined): string {
  if (value === undefined) return '–';
  const notation = value >= 100_000 ? 'compact' : 'standard';
  return value.toLocaleString('en-US', {
    notation,
    maximumFractionDigits: value < 10 || value >= 100_000 ? 1 : 0,
  });
}
