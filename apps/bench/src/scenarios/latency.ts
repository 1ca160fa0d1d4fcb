import { stream } from '../harness/steps.js';
import { percentile } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

export const scenario: Scenario = {
  name: 'latency',
  title: 'Idle latency, send to handler',
  method:
    'A publisher in another process sends an event about every 20 ms. The first few warm up, and are left out.',
  contenders: [
    'kanthorq-default',
    'release-default',
    'graphile-batched',
    'graphile',
    'pg-boss',
    'bullmq-postgres',
    'bullmq-redis',
  ],
  columns: { p50: 'p50 ms', p99: 'p99 ms', samples: 'samples' },
  chart: [
    { figure: 'p50', better: 'lower' },
    { figure: 'p99', better: 'lower' },
  ],
  quick: true,
  workload: () => ({ lowLatency: true }),
  async measure(trial): Promise<Figures> {
    const warmUp = trial.size(40, 10);
    const samples = trial.size(400, 40);
    const latencies = (await stream(trial, { events: warmUp + samples, gap: 20 })).slice(warmUp);
    return { p50: percentile(latencies, 0.5), p99: percentile(latencies, 0.99), samples };
  },
};
