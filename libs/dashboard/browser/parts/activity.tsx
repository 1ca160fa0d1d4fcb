import type { VNode } from 'preact';
import type { History, HistoryPeriod, HistoryPoint } from '../../../core/src/index.js';
import { duration } from '../../src/wording.js';
import { useLoaded } from '../loading.js';
import { brief } from '../rates.js';
import { link, type Route } from '../route.js';
import { read } from '../server.js';
import { Card, Show } from './basics.js';
import { Chart, type Series } from './chart.js';

const PERIODS: HistoryPeriod[] = ['hour', 'day', 'week'];
/** Processes write their history about this often. */
const INTERVAL = 10_000;

/** The next round number whose half is round too. */
function roundUp(highest: number): number {
  const value = Math.max(2, highest);
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

function roundUpDuration(highest: number): number {
  const unit = [86_400_000, 3_600_000, 60_000, 1000].find((length) => highest >= 2 * length) ?? 1;
  return unit * roundUp(highest / unit);
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function counts(points: HistoryPoint[], label: string, tone: string, name: 'completed' | 'failed'): Series {
  const values = points.map((point) => point[name]);
  return { label, tone, values, overall: sum(values) };
}

function means(points: HistoryPoint[], label: string, tone: string, name: 'waitTime' | 'runTime'): Series {
  const weights = points.map((point) => (point[name] ? point.completed + point.failed : 0));
  const total = sum(points.map((point, step) => (point[name]?.mean ?? 0) * (weights[step] ?? 0)));
  const values = points.map((point) => point[name]?.mean);
  return { label, tone, values, overall: sum(weights) > 0 ? total / sum(weights) : undefined };
}

function Charts({ history: { points }, period }: { history: History; period: HistoryPeriod }): VNode {
  if (points.every(({ completed, failed }) => completed + failed === 0))
    return <p class="note ruled">No handler has finished in the last {period}.</p>;
  const times = points.map(({ at }) => at);
  const formatTime = (at: number): string =>
    new Date(at).toLocaleString(undefined, {
      weekday: period === 'hour' ? undefined : 'short',
      hour: 'numeric',
      minute: '2-digit',
    });
  return (
    <div class="charts">
      <Chart
        {...{ times, formatTime }}
        title="Outcomes"
        shape="bars"
        series={[
          counts(points, 'Completed', 'good', 'completed'),
          counts(points, 'Failed attempts', 'bad', 'failed'),
        ]}
        format={brief}
        scale={roundUp}
      />
      {/* Each has its own scale, since a backlog's wait would flatten the run time. */}
      {[
        means(points, 'Mean wait', 'warn', 'waitTime'),
        means(points, 'Mean run time', 'busy', 'runTime'),
      ].map((series) => (
        <Chart
          key={series.label}
          {...{ times, formatTime }}
          title={series.label}
          shape="lines"
          series={[series]}
          format={(value) => (value === undefined ? '–' : duration(value))}
          scale={roundUpDuration}
        />
      ))}
    </div>
  );
}

/** The stored history of one consumer, or of all. */
export function Activity(props: { page: string; query: Route['query']; consumer?: string }): VNode {
  const { page, query, consumer } = props;
  const period = PERIODS.find((known) => known === query.period) ?? 'hour';
  const loaded = useLoaded([consumer, period], (signal) => read('activity', { consumer, period }, signal), {
    live: true,
    interval: INTERVAL,
  });
  const choice = (
    <nav class="tabs small" aria-label="Period">
      {PERIODS.map((tab) => (
        <a
          key={tab}
          href={link(page, { ...query, period: tab })}
          aria-current={tab === period ? 'true' : undefined}
        >
          {tab}
        </a>
      ))}
    </nav>
  );
  return (
    <Card title="Activity" aside={choice}>
      <Show loaded={loaded}>{(history) => <Charts history={history} period={period} />}</Show>
    </Card>
  );
}
