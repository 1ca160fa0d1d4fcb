import { CONTENDERS } from '../contenders/index.js';
import { analyze, drain, publish } from '../harness/steps.js';
import type { Trial } from '../harness/trial.js';
import type { Figures, Scenario } from './scenario.js';

export function backlogSize(trial: Trial): number {
  return trial.size(100_000, 5000) / (CONTENDERS[trial.options.contender].slow ? 10 : 1);
}

export const scenario: Scenario = {
  name: 'drain',
  title: 'Drain a backlog',
  method:
    'One connected worker process with an empty handler, from its start until the last ack is stored, after ANALYZE. ' +
    'The slowest peers get a tenth of the events. The bare table is only read. WAL covers publishing and draining.',
  contenders: [
    'kanthorq',
    'release',
    'kanthorq-default',
    'release-default',
    'kanthorq-unkept',
    'graphile-batched',
    'graphile',
    'pg-boss',
    'bullmq-postgres',
    'bullmq-redis',
    'floor',
  ],
  columns: { rate: 'tasks/s', wal: 'WAL bytes/event', events: 'events' },
  chart: [
    { figure: 'rate', better: 'higher' },
    { figure: 'wal', better: 'lower', title: 'WAL written to publish and drain' },
  ],
  quick: true,
  async measure(trial): Promise<Figures> {
    const events = backlogSize(trial);
    const published = await publish(trial, { events });
    await analyze(trial);
    const { rate, walPerEvent } = await drain(trial, { events });
    const usesWal = trial.options.contender !== 'bullmq-redis';
    return { rate, events, ...(usesWal && { wal: published.walPerEvent + walPerEvent }) };
  },
};
