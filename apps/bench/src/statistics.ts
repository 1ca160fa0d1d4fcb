/** The value below which `share` of the values lie, interpolated between neighbours. */
export function percentile(values: readonly number[], share: number): number {
  if (values.length === 0) throw new Error('There are no samples to take a percentile of.');
  const sorted = Float64Array.from(values).sort();
  const rank = share * (sorted.length - 1);
  const below = sorted[Math.floor(rank)]!;
  return below + (sorted[Math.ceil(rank)]! - below) * (rank % 1);
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function perSecond(count: number, milliseconds: number): number {
  return (count * 1000) / milliseconds;
}

/** The most of `times` that lie in any span shorter than `length`. */
export function mostWithin(times: readonly number[], length: number): number {
  return mostAtOnce(times.map((start) => ({ start, end: start + length })));
}

/** The most spans that overlap. One that starts as another ends does not overlap it. */
export function mostAtOnce(spans: readonly { start: number; end: number }[]): number {
  const ends = Float64Array.from(spans, ({ end }) => end).sort();
  let ended = 0;
  let most = 0;
  for (const [index, start] of Float64Array.from(spans, (span) => span.start)
    .sort()
    .entries()) {
    while (ended < index && ends[ended]! <= start) ended++;
    most = Math.max(most, index + 1 - ended);
  }
  return most;
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}
