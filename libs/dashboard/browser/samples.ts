import type { Stats } from '../../core/src/index.js';

/** What happened between two overviews. Rates are per second. */
export interface Sample {
  at: number;
  /** By stream. Empty after a gap, like the other rates. */
  published: Map<string, number>;
  /** By consumer. */
  delivered: Map<string, number>;
  lag: Map<string, number>;
}

export type Measure = Exclude<keyof Sample, 'at'>;

export interface Live {
  stats: Stats;
  samples: Sample[];
}

export const HISTORY = 5 * 60_000;
/** A reload just after a change comes too soon to give a fair rate. */
export const MIN_PERIOD = 1000;
/** A longer one means that the page was hidden or cut off, which leaves a gap in the chart. */
const MAX_PERIOD = 30_000;

/** Every rate is the growth of an exact counter, never of a count of tasks, which may be an estimate. */
export function toSample(before: Stats | undefined, stats: Stats): Sample {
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
    at: stats.at,
    published: rates(({ streams }) => streams.map(({ name, head }) => [name, head])),
    delivered: rates(({ consumers }) => consumers.map(({ name, deliveries }) => [name, deliveries])),
    lag: new Map(stats.consumers.map(({ name, lag }) => [name, lag])),
  };
}

/** The value for one name, or the sum for all. Undefined if it was not measured. */
export function valueOf(sample: Sample | undefined, measure: Measure, name?: string): number | undefined {
  const values = sample?.[measure];
  if (name !== undefined) return values?.get(name);
  return values?.size ? [...values.values()].reduce((sum, value) => sum + value, 0) : undefined;
}

export function brief(value: number | undefined): string {
  if (value === undefined) return '–';
  const notation = value >= 100_000 ? 'compact' : 'standard';
  return value.toLocaleString('en-US', {
    notation,
    maximumFractionDigits: value < 10 || value >= 100_000 ? 1 : 0,
  });
}
