import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { countRows } from '../contenders/contender.js';
import { now } from '../events.js';
import { countStatements, resetStatements, trackStatements } from '../harness/statements.js';
import { finish, publish } from '../harness/steps.js';
import { DATABASE } from '../harness/trial.js';
import { perSecond } from '../statistics.js';
import type { Figures, Scenario } from './scenario.js';

const CONNECTIONS: string = `pg_stat_activity
  WHERE datname = '${DATABASE}' AND backend_type = 'client backend' AND application_name <> 'harness'`;

async function watchConnections(admin: pg.Client, duration: number): Promise<number> {
  let peak = 0;
  for (const until = now() + duration; now() < until; await sleep(100)) {
    peak = Math.max(peak, await countRows(admin, CONNECTIONS));
  }
  return peak;
}

export const scenario: Scenario = {
  name: 'idle',
  title: 'Idle consumers in one process',
  method:
    'Statements as the server counts them, BEGIN and COMMIT included. Connections are the peak since start-up; ' +
    'a short run with twice the consumers shows whether they grow. Afterwards every consumer must handle an event.',
  contenders: ['kanthorq-default'],
  variants: ['100', '200'],
  columns: { queries: 'queries/s', connections: 'connections', seconds: 'seconds' },
  workload: (variant) => ({ consumers: Number(variant) }),
  async measure(trial): Promise<Figures> {
    const { admin } = trial.options.servers;
    const timed = trial.options.variant === '100';
    const duration = timed ? trial.size(20_000, 3000) : 1000;
    await trackStatements(admin, DATABASE, 'top');
    const worker = await trial.worker({ events: 1 });
    await worker.call('start');
    const atStart = await watchConnections(admin, 2000);

    trial.options.progress(`idling for ${duration / 1000} s`);
    await resetStatements(admin);
    const started = now();
    const whileIdle = await watchConnections(admin, duration);
    const queries = perSecond(await countStatements(admin, DATABASE), now() - started);

    await publish(trial, { events: 1 });
    await finish(trial, [worker], { events: 1 });
    const connections = Math.max(atStart, whileIdle);
    return { connections, ...(timed && { queries, seconds: duration / 1000 }) };
  },
};
