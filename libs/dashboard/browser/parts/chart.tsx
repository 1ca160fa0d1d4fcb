import type { VNode } from 'preact';
import { useState } from 'preact/hooks';

export interface Series {
  label: string;
  /** The class that gives its colour. */
  tone: string;
  /** One for each step. Undefined where nothing was measured. */
  values: (number | undefined)[];
  /** For the whole period, shown until the pointer picks a step. */
  overall: number | undefined;
}

interface ChartProps {
  title: string;
  /** When each step begins. */
  times: number[];
  series: Series[];
  /** Bars are stacked. */
  shape: 'bars' | 'lines';
  format: (value: number | undefined) => string;
  formatTime: (at: number) => string;
  /** The top of the scale for this highest value. */
  scale: (highest: number) => number;
}

export function Chart({ title, times, series, shape, format, formatTime, scale }: ChartProps): VNode {
  const [pointed, point] = useState<number | undefined>(undefined);
  const stacked = (step: number, upTo: number): number =>
    series.slice(0, upTo).reduce((sum, { values }) => sum + (values[step] ?? 0), 0);
  const heights =
    shape === 'bars'
      ? times.map((_, step) => stacked(step, series.length))
      : series.flatMap(({ values }) => values.map((value) => value ?? 0));
  const top = scale(Math.max(...heights));
  const y = (value: number): string => (100 - (100 * value) / top).toFixed(2);

  // One failure among thousands must still show.
  const bars = ({ values }: Series, index: number): string =>
    values
      .map((value, step) => {
        if (!value) return '';
        const base = stacked(step, index);
        return `M${step + 0.12} ${y(base)}V${y(base + Math.max(value, top / 50))}h0.76V${y(base)}Z`;
      })
      .join('');
  // A step that stands alone is a line of no length, which its round cap makes a dot.
  const line = ({ values }: Series): string =>
    values
      .map((value, step) => {
        if (value === undefined) return '';
        return values[step - 1] === undefined ? `M${step + 0.5} ${y(value)}h0` : `L${step + 0.5} ${y(value)}`;
      })
      .join('');
  const follow = (event: PointerEvent): void => {
    const { left, width } = (event.currentTarget as Element).getBoundingClientRect();
    point(
      Math.max(0, Math.min(times.length - 1, Math.floor((times.length * (event.clientX - left)) / width))),
    );
  };
  const timeOf = (step: number): string => formatTime(times[step] ?? 0);

  return (
    <figure aria-label={title}>
      <dl class="legend">
        {series.map(({ label, tone, values, overall }) => (
          <div key={label} class={tone}>
            <dt>{label}</dt>
            <dd>{format(pointed === undefined ? overall : values[pointed])}</dd>
          </div>
        ))}
        <span class="muted">{pointed !== undefined && timeOf(pointed)}</span>
      </dl>
      <div class="chart">
        <div class="y-axis" aria-hidden="true">
          <span>{format(top)}</span>
          <span>0</span>
        </div>
        <svg
          viewBox={`0 0 ${times.length} 100`}
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title} over time`}
          onPointerMove={follow}
          onPointerLeave={() => point(undefined)}
        >
          <path class="grid" d={[0, 50, 100].map((level) => `M0 ${level}H${times.length}`).join('')} />
          {series.map((one, index) => (
            <path
              key={one.label}
              class={`${shape} ${one.tone}`}
              d={shape === 'bars' ? bars(one, index) : line(one)}
            />
          ))}
          {pointed !== undefined && <path class="marker" d={`M${pointed + 0.5} 0V100`} />}
        </svg>
        <div class="x-axis" aria-hidden="true">
          <span>{timeOf(0)}</span>
          <span>{timeOf(times.length / 2)}</span>
          <span>now</span>
        </div>
      </div>
    </figure>
  );
}
