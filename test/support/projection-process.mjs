// A process that runs one projection from source, and records each message in the transaction of its ack.
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { runnerImport } from 'vite';

const core = fileURLToPath(new URL('../../libs/core/src/index.ts', import.meta.url));
const { KanthorQ, MessageHandlerRegister } = (await runnerImport(core)).module;
const [schema, ackIn] = process.argv.slice(2);
const connection = process.env.DATABASE_URL;

const pool = new pg.Pool({ connectionString: connection });
const q = await KanthorQ.connect({
  connection,
  schema,
  workerTimeout: 3000,
  pollInterval: 200,
  telemetry: false,
  logger: false,
});
const handlers = new MessageHandlerRegister().on('note', async ({ partition, position, ack }) => {
  const tx = await pool.connect();
  try {
    await tx.query('BEGIN');
    await tx.query(`INSERT INTO ${schema}.effects (partition, position, pid) VALUES ($1, $2, $3)`, [
      partition,
      position,
      process.pid,
    ]);
    await tx.query('SELECT pg_sleep(0.02)');
    if (ackIn === 'transaction') await ack({ tx });
    await tx.query('COMMIT');
  } catch (error) {
    await tx.query('ROLLBACK');
    throw error;
  } finally {
    tx.release();
  }
});
const merged = await (
  await q.store('orders')
).aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 6 });
const subscription = await merged.subscription({ name: 'view', handlers, ackStrategy: 'batched' });
await subscription.start();
process.on('disconnect', () => process.exit());
process.on('message', () => void q.drain().then(() => process.send('drained')));
process.send('started');
