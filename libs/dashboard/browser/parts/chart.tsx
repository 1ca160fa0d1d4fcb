import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { brief, HISTORY, type Measure, type Sample, valueOf } from '../samples.js';
import { Card } from './basics.js';

interface Series {
  label: string;
  measure: Measure;
  /** A stream or consumer. Default: the sum of all. */
  name?: string;
}

interface Point {
  x: number;
  y: number;
}

const MINUTE = 60_000;

/** The next round number whose half is round too. */
function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/** The stretches between the points that were not measured. */
function stretches(points: (Point | undefined)[]): Point[][] {
  const found: Point[][] = [[]];
  for (const point of points) {
    if (point) found.at(-1)?.push(point);
    else found.push([]);
  }
  return found.filter((stretch) => stretch.length > 1);
}

function Chart({
  title,
  unit,
  samples,
  series,
}: {
  title: string;
  unit: string;
  samples: Sample[];
  series: Series[];
}): VNode {
  const [pointer, setPointer] = useState<number | undefined>(undefined);
  const end = samples.at(-1)?.at ?? 0;
  const span = Math.min(HISTORY, Math.max(MINUTE, end - (samples[0]?.at ?? end)));
  const values = series.map(({ measure, name }) => samples.map((sample) => valueOf(sample, measure, name)));
  const top = roundUp(Math.max(2, ...values.flat().map((value) => value ?? 0)));
  const xOf = ({ at }: Sample): number => 100 - (100 * (end - at)) / span;
  const lines = values.map((line) =>
    stretches(
      samples.map((sample, index) =>
        line[index] === undefined ? undefined : { x: xOf(sample), y: 100 - (100 * line[index]) / top },
      ),
    ),
  );
  const pointed =
    pointer === undefined
      ? undefined
      : samples.toSorted((a, b) => Math.abs(xOf(a) - pointer) - Math.abs(xOf(b) - pointer))[0];
  const follow = (event: PointerEvent): void => {
    const { left, width } = (event.currentTarget as Element).getBoundingClientRect();
    setPointer((100 * (event.clientX - left)) / width);
  };
  const clock = (at: number): string => new Date(at).toLocaleTimeString();

  return (
    <Card title={title} aside={<span class="muted">{pointed ? clock(pointed.at) : unit}</span>}>
      <dl class="legend">
        {series.map(({ label, measure, name }) => (
          <div key={label} class={measure}>
            <dt>{label}</dt>
            <dd>{brief(valueOf(pointed ?? samples.at(-1), measure, name))}</dd>
          </div>
        ))}
      </dl>
      <div class="chart">
        <div class="y-axis" aria-hidden="true">
          <span>{brief(top)}</span>
          <span>{brief(top / 2)}</span>
          <span>0</span>
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title} over time`}
          onPointerMove={follow}
          onPointerLeave={() => setPointer(undefined)}
        >
          <path class="grid" d="M0 0H100M0 50H100M0 100H100" />
          {series.map(({ measure }, index) => (
            <g key={measure} class={measure}>
              {lines[index]?.map((points) => {
                const path = points.map(({ x, y }) => `${x.toFixed(2)} ${y.toFixed(2)}`).join('L');
                return [
                  <path class="area" d={`M${path}V100H${points[0]?.x}Z`} />,
                  <path class="line" d={`M${path}`} />,
                ];
              })}
            </g>
          ))}
          {pointed && <path class="marker" d={`M${xOf(pointed)} 0V100`} />}
        </svg>
        <div class="x-axis" aria-hidden="true">
          <span>{clock(end - span)}</span>
          <span>{clock(end - span / 2)}</span>
          <span>now</span>
        </div>
      </div>
    </Card>
  );
}

/** Throughput and lag since the page was opened: of one consumer and its stream, or of all. */
export function Charts({
  samples,
  consumer,
}: {
  samples: Sample[];
  consumer?: { name: string; stream: string };
}): VNode {
  const name = consumer?.name;
  const rates: Series[] = [
    { label: 'Published', measure: 'published', name: consumer?.stream },
    { label: 'Delivered', measure: 'delivered', name },
  ];
  const lag: Series = { label: consumer ? 'Behind the stream' : 'All consumers', measure: 'lag', name };
  return (
    <div class="columns">
      <Chart title="Throughput" unit="per second" samples={samples} series={rates} />
      <Chart title="Lag" unit="events not yet reached" samples={samples} series={[lag]} />
    </div>
  );
}
