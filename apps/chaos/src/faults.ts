import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Postgres } from '../../../.scripts/postgres.mjs';
import type { Member } from './fleet.js';
import { chance } from './plan.js';
import { APP_NAME, TIMEOUTS } from './protocol.js';
import type { Proxy } from './proxy.js';

/** What a fault may strike. */
export interface Targets {
  postgres: Postgres;
  proxy: Proxy;
  /** Any worker; one that runs on the core alone; and those that are Nest apps. */
  worker: Member;
  coreWorker: Member;
  nestWorkers: Member[];
  publisher: Member;
  query: (text: string) => Promise<unknown>;
}

/** Long enough for the others to take over what a frozen worker held. */
const FREEZE = 2.2 * TIMEOUTS.workerTimeout;

async function freeze(member: Member, duration: number): Promise<void> {
  member.signal('SIGSTOP');
  await sleep(duration);
  member.signal('SIGCONT');
}

export const FAULTS = {
  'kill a worker': ({ worker }) => worker.replace(),
  'kill a publisher': ({ publisher }) => publisher.replace(),
  'freeze a worker': ({ worker }) => freeze(worker, FREEZE),
  'freeze a worker before its ack': async ({ coreWorker: worker }) => {
    worker.tell({ type: 'freeze' });
    // If it has no payment to handle by then, it freezes at its next one, and the run thaws it later.
    await Promise.race([once(worker, 'frozen'), sleep(2000)]);
  },
  'freeze a publisher': ({ publisher }) => freeze(publisher, 2000),
  'cut every connection': ({ proxy }) => proxy.cut(),
  'silence every connection': async ({ proxy }) => {
    const links = proxy.silence();
    await sleep(TIMEOUTS.queryTimeout);
    // As the server's keepalive would. The clients are never told.
    for (const link of links) link.server.destroy();
  },
  'terminate every backend': ({ query }) =>
    query(
      `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`,
    ),
  "cut the app's own connections": ({ query }) =>
    query(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = '${APP_NAME}'`),
  "let handlers' transactions time out": ({ nestWorkers }) =>
    nestWorkers.forEach((worker) => worker.tell({ type: 'stall' })),
  'restart PostgreSQL': ({ postgres }) => postgres.control('restart', '-m', 'fast'),
  'crash PostgreSQL': ({ postgres }) => postgres.control('restart', '-m', 'immediate'),
} satisfies Record<string, (targets: Targets) => unknown>;

export type Fault = keyof typeof FAULTS;

/** Thaws a worker some time after it has frozen itself. */
export function thawWhenFrozen(worker: Member): void {
  worker.on('frozen', () => void setTimeout(() => worker.signal('SIGCONT'), FREEZE).unref());
}

/** Every kind once in each round, in an order that the seed decides. */
export function schedule(seed: number, count: number): Fault[] {
  const kinds = Object.keys(FAULTS) as Fault[];
  const rounds = Array.from({ length: Math.ceil(count / kinds.length) }, (_, round) =>
    kinds.toSorted((a, b) => chance(seed, round, a) - chance(seed, round, b)),
  );
  return rounds.flat().slice(0, count);
}
