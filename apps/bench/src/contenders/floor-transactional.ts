// The transactions of a transactional handler through TypeORM, with no queue around them.
import { DataSource } from 'typeorm';
import type { Body } from '../events.js';
import { range } from '../statistics.js';
import { type Contender, countRows, crash, type Handler, type Setup, type Worker } from './contender.js';
import { create as createFloor } from './floor.js';
import { INSERT_ORDER, orderValues } from './orders.js';

export function create(setup: Setup): Contender {
  const { postgresUrl: url, tuning, workload } = setup;
  const { messages } = workload.transactional!;
  // A projection is one ordered reader, and has no tasks.
  const lanes = workload.projection ? 1 : tuning.floor.transactionsAtOnce;
  const acks = !workload.projection;

  async function openWorker(handler: Handler): Promise<Worker> {
    const db = await new DataSource({ type: 'postgres', url, poolSize: lanes }).initialize();
    // Read before the clock starts, so that only the transactions count.
    const rows = await db.query<{ body: string }[]>('SELECT body FROM outbox ORDER BY id');
    const bodies = rows.map(({ body }) => JSON.parse(body) as Body);
    await db.query(`
      CREATE TABLE tasks (id bigint PRIMARY KEY, done boolean NOT NULL DEFAULT false);
      INSERT INTO tasks SELECT generate_series(0, ${bodies.length - 1});
      ANALYZE tasks`);
    let next = 0;

    async function lane(): Promise<void> {
      while (next < bodies.length) {
        const batch = bodies.slice(next, (next += messages));
        await db.transaction(async (tx) => {
          for (const body of batch) {
            await tx.query(INSERT_ORDER, orderValues(body));
            await handler(body, 0);
          }
          if (!acks) return;
          if (messages === 1) await tx.query('UPDATE tasks SET done = true WHERE id = $1', [batch[0]!.n]);
          else await tx.query('UPDATE tasks SET done = true WHERE id = ANY ($1)', [batch.map(({ n }) => n)]);
        });
      }
    }

    let working: Promise<unknown> | undefined;
    return {
      async start(): Promise<void> {
        working = Promise.all(range(lanes).map(lane)).catch(crash);
      },
      async flushed(): Promise<void> {
        await working;
      },
      close: () => db.destroy(),
    };
  }

  return {
    ...createFloor(setup),
    openWorker,
    countUnacked: async (db) => (acks ? countRows(db, 'tasks WHERE NOT done') : 0),
  };
}
