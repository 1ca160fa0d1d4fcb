import { SCHEMA } from '../contenders/kanthorq-app.js';
import { analyze, drain, publish } from '../harness/steps.js';
import type { Trial } from '../harness/trial.js';
import type { Figures, Scenario } from './scenario.js';

const CONSUMERS: number = 10;

/** The bytes of KanthorQ's tables whose names are LIKE `pattern`, with their indexes. */
async function sizeOf({ db }: Trial, pattern: string): Promise<number> {
  const { rows } = await db.query<{ bytes: string }>(
    `SELECT sum(pg_total_relation_size(oid)) AS bytes FROM pg_class
     WHERE relnamespace = $1::regnamespace AND relkind = 'r' AND relname LIKE $2`,
    [SCHEMA, pattern],
  );
  return Number(rows[0]!.bytes);
}

export const scenario: Scenario = {
  name: 'fan-out',
  title: 'Fan-out to 10 consumers',
  method:
    'As the drain, with all the consumers in one process. WAL covers publishing and all ten tasks. ' +
    'Disk is what draining adds to all tables and indexes, before any clean-up.',
  contenders: ['kanthorq', 'release', 'kanthorq-unkept'],
  columns: {
    tasks: 'tasks/s',
    rate: 'events/s',
    wal: 'WAL bytes/event',
    disk: 'disk added to the log, %',
    events: 'events',
  },
  workload: () => ({ consumers: CONSUMERS }),
  async measure(trial): Promise<Figures> {
    const events = trial.size(20_000, 3000);
    const published = await publish(trial, { events });
    await analyze(trial);
    const log = await sizeOf(trial, 'kanthorq_stream_default');
    const before = await sizeOf(trial, '%');
    const { rate, walPerEvent } = await drain(trial, { events });
    const disk = (100 * ((await sizeOf(trial, '%')) - before)) / log;
    return { tasks: rate * CONSUMERS, rate, wal: published.walPerEvent + walPerEvent, disk, events };
  },
};
