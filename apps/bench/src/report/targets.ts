import { CONTENDERS } from '../contenders/index.js';
import { SCENARIOS } from '../scenarios/index.js';
import type { ContenderName } from '../settings.js';
import type { Row, Verdict } from './results.js';
import { formatNumber } from './table.js';

/** A figure that was not measured is NaN, and so is whatever is computed from it. */
interface Target {
  work: string;
  target: string;
  value: number;
  /** What `value` is divided by, if it is judged as a ratio. */
  base?: number;
  holds: (result: number) => boolean;
}

const atLeast =
  (bound: number) =>
  (result: number): boolean =>
    result >= bound;
const atMost =
  (bound: number) =>
  (result: number): boolean =>
    result <= bound;
const under =
  (bound: number) =>
  (result: number): boolean =>
    result < bound;

function listTargets(rows: Row[]): Target[] {
  function get(scenario: string, contender: ContenderName, figure: string, variant?: string): number {
    const row = rows.find(
      (each) => each.scenario === scenario && each.contender === contender && each.variant === variant,
    );
    return row?.median?.[figure] ?? NaN;
  }
  const tuned = (scenario: string, figure: string = 'rate', variant?: string): number =>
    get(scenario, 'kanthorq', figure, variant);
  const plain = (scenario: string, figure: string, variant?: string): number =>
    get(scenario, 'kanthorq-default', figure, variant);

  /** Unknown unless every PostgreSQL peer was measured, since the missing one may be the best. */
  function bestPeer(scenario: string): number {
    const { contenders } = SCENARIOS.find(({ name }) => name === scenario)!;
    const peers = contenders.filter((name) => CONTENDERS[name].kind === 'postgres-peer');
    return Math.max(...peers.map((peer) => get(scenario, peer, 'rate')));
  }
  // A peer that drains faster without statistics is credited with that rate.
  const peerDrain = Math.max(bestPeer('drain'), bestPeer('unanalysed') || 0);

  return [
    {
      work: 'publish in batches',
      target: '≥ 2× the best PostgreSQL peer',
      value: tuned('publish'),
      base: bestPeer('publish'),
      holds: atLeast(2),
    },
    {
      work: 'single sends',
      target: '≥ 3× the best PostgreSQL peer',
      value: tuned('send'),
      base: bestPeer('send'),
      holds: atLeast(3),
    },
    {
      work: 'drain, tuned',
      target: '≥ 2× the best PostgreSQL peer',
      value: tuned('drain'),
      base: peerDrain,
      holds: atLeast(2),
    },
    {
      work: 'drain, default options',
      target: '≥ 1× that peer, tuned',
      value: plain('drain', 'rate'),
      base: peerDrain,
      holds: atLeast(1),
    },
    {
      work: 'drain, ordered',
      target: '≥ 0.5× unordered',
      value: tuned('ordered'),
      base: tuned('drain'),
      holds: atLeast(0.5),
    },
    {
      work: 'projection',
      target: "≥ 3× that peer's drain",
      value: tuned('projection'),
      base: peerDrain,
      holds: atLeast(3),
    },
    ...['p50', 'p99'].map((figure) => ({
      work: `idle latency, ${figure}`,
      target: '≤ 1× the better graphile-worker',
      value: plain('latency', figure),
      base: Math.min(get('latency', 'graphile', figure), get('latency', 'graphile-batched', figure)),
      holds: atMost(1),
    })),
    {
      work: 'business transactions',
      target: '≥ 0.8× a plain outbox',
      value: tuned('transactions'),
      base: get('transactions', 'floor', 'rate'),
      holds: atLeast(0.8),
    },
    ...['publish', 'drain'].map((figure) => ({
      work: `${figure} with history`,
      target: '≥ 0.8× empty tables',
      value: tuned('history', figure, 'full'),
      base: tuned('history', figure, 'empty'),
      holds: atLeast(0.8),
    })),
    {
      work: 'pinned snapshot, p50',
      target: '≤ 2× unpinned',
      value: plain('pinned', 'pinned'),
      base: plain('pinned', 'before'),
      holds: atMost(2),
    },
    {
      work: 'recovery from it, p50',
      target: '≤ 1.25× unpinned',
      value: plain('pinned', 'after'),
      base: plain('pinned', 'before'),
      holds: atMost(1.25),
    },
    {
      work: '100 idle consumers',
      target: '< 5 queries/s',
      value: plain('idle', 'queries', '100'),
      holds: under(5),
    },
    {
      work: 'connections of 200 consumers',
      target: '≤ 1× those of 100',
      value: plain('idle', 'connections', '200'),
      base: plain('idle', 'connections', '100'),
      holds: atMost(1),
    },
    ...['small bodies', '5 MB bodies'].map((variant) => ({
      work: `backlog of ${variant}`,
      target: '< 300 MB',
      value: plain('memory', 'megabytes', variant),
      holds: under(300),
    })),
    ...[2, 4].map((processes) => ({
      work: `50 ms handlers, ${processes} processes`,
      target: `≥ ${0.9 * processes}× one process`,
      value: plain('scaling', 'rate', String(processes)),
      base: plain('scaling', 'rate', '1'),
      holds: atLeast(0.9 * processes),
    })),
  ];
}

export function judge(rows: Row[]): Verdict[] {
  return listTargets(rows).map(({ work, target, value, base, holds }): Verdict => {
    const result = value / (base ?? 1);
    if (Number.isNaN(result)) return { work, target, status: 'not measured' };
    const measured =
      base === undefined
        ? formatNumber(value)
        : `${result.toFixed(2)}× (${formatNumber(value)} / ${formatNumber(base)})`;
    return { work, target, measured, status: holds(result) ? 'met' : 'missed' };
  });
}
