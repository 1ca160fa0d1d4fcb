import type { ContenderName } from '../settings.js';
import type { Contender, Setup, Workload } from './contender.js';

export type Kind = 'ours' | 'release' | 'postgres-peer' | 'reference';

interface Entry {
  label: string;
  kind: Kind;
  /** Too slow to drain the full backlog three times in a tolerable run, so it gets a tenth. */
  slow?: boolean;
  /** Loaded on demand, so that a process holds one library, and a broken one stops no other. */
  load(workload: Workload): Promise<{ create(setup: Setup): Contender }>;
}

export const CONTENDERS: Record<ContenderName, Entry> = {
  kanthorq: {
    label: 'KanthorQ',
    kind: 'ours',
    load: ({ projection, messagesPerEntity }) =>
      projection || messagesPerEntity ? import('./kanthorq-projection.js') : import('./kanthorq.js'),
  },
  'kanthorq-default': {
    label: 'KanthorQ, default options',
    kind: 'ours',
    load: () => import('./kanthorq.js'),
  },
  'kanthorq-unkept': {
    label: 'KanthorQ, keepCompleted: 0',
    kind: 'ours',
    load: () => import('./kanthorq.js'),
  },
  release: { label: 'first release', kind: 'release', load: () => import('./kanthorq.js') },
  'release-default': {
    label: 'first release, default options',
    kind: 'release',
    load: () => import('./kanthorq.js'),
  },
  'graphile-batched': {
    label: 'graphile-worker, batching',
    kind: 'postgres-peer',
    load: () => import('./graphile-worker.js'),
  },
  graphile: {
    label: 'graphile-worker',
    kind: 'postgres-peer',
    slow: true,
    load: () => import('./graphile-worker.js'),
  },
  'pg-boss': { label: 'pg-boss', kind: 'postgres-peer', load: () => import('./pg-boss.js') },
  'bullmq-postgres': {
    label: 'BullMQ on PostgreSQL',
    kind: 'postgres-peer',
    slow: true,
    load: () => import('./bullmq-postgres.js'),
  },
  'bullmq-redis': {
    label: 'BullMQ on Redis, not durable',
    kind: 'reference',
    load: () => import('./bullmq-redis.js'),
  },
  emmett: { label: 'Emmett', kind: 'postgres-peer', load: () => import('./emmett.js') },
  floor: {
    label: 'bare table',
    kind: 'reference',
    load: ({ transactional }) => (transactional ? import('./floor-transactional.js') : import('./floor.js')),
  },
};

export async function loadContender(setup: Setup): Promise<Contender> {
  return (await CONTENDERS[setup.contender].load(setup.workload)).create(setup);
}
