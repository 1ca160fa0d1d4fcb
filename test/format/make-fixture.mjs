// Writes the fixture of the current format version: `node test/format/make-fixture.mjs [--force]`.
// A released version's fixture must never change. It needs pg_dump, from POSTGRES_BIN or Debian's PostgreSQL 15.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { runnerImport } from 'vite';
import { startPostgres } from '../../.scripts/postgres.mjs';

const { values } = parseArgs({ options: { force: { type: 'boolean' } } });
const core = fileURLToPath(new URL('../../libs/core/src/index.ts', import.meta.url));
const { DiscardError, KanthorQ, MessageHandlerRegister } = (await runnerImport(core)).module;
const postgres = await startPostgres({ bin: process.env.POSTGRES_BIN ?? '/usr/lib/postgresql/15/bin' });
const connection = postgres.url;

const { latest } = await KanthorQ.migrationStatus({ connection });
const file = fileURLToPath(new URL(`version-${latest}.sql`, import.meta.url));
if (fs.existsSync(file) && !values.force) {
  console.error(`${file} exists. If that version has not been released, --force replaces it.`);
  process.exit(1);
}

const q = await KanthorQ.connect({
  connection,
  telemetry: false,
  cleanUpInterval: false,
  pollInterval: 3_600_000,
});
const client = new pg.Client(connection);
await client.connect();

async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries === 600) throw new Error(`It never came true: ${condition}`);
    await sleep(50);
  }
}
const inState = (consumer, id, state) =>
  until(async () => (await q.tasks(consumer).get(id))?.state === state);
// A real stack would hold this machine's paths.
const failure = (Kind, message) => Object.assign(new Kind(message), { stack: `Error: ${message}` });
const job = (id, rest) => ({ id, subject: `job.${id}`, body: { id }, ...rest });
const deliverAt = new Date('2200-01-01T00:00:00Z');

// A store, with a subscription that is part of the way through each partition.
const store = await q.store('orders');
const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['order-%'], partitions: 3 });
const subscription = await merged.subscription({
  name: 'view',
  handlers: new MessageHandlerRegister().on('note', () => {}),
});
const writeRound = async (round) => {
  for (const order of [1, 2, 3, 4])
    await store.write(`order-${order}`, { type: 'note', data: `${order}.${round}` });
};
await writeRound(1);
await subscription.runOnce();
await writeRound(2);

// A paused consumer with a backlog, on a stream with retention and a name that needs a hash.
await q
  .publisher('Billing 😀')
  .send(job('bytes', { body: Buffer.from([0, 255, 39]), metadata: { quote: `it's "é"` } }));
await q.stream('Billing 😀').setRetention({ maxAge: 86_400_000 });
await q.subscribe(
  { consumer: 'Paused', stream: 'Billing 😀', subjects: 'job.*', exclude: 'job.no', autoStart: false },
  () => {},
);
await q.consumer('Paused').pause();

// A key that a discarded task blocks.
await q.publisher('keyed').send(['first', 'second', 'third'].map((id) => job(id, { key: 'key' })));
await q.subscribe(
  { consumer: 'ordered', stream: 'keyed', subjects: '>', ordered: { onDiscard: 'block' } },
  () => {
    throw failure(DiscardError, 'Blocked.');
  },
);
await inState('ordered', 'first', -102);

// A task in every state.
await q
  .publisher()
  .send([
    ...['completed', 'retryable', 'discarded', 'running'].map((id) => job(id)),
    job('delayed', { deliverAt }),
    job('cancelled', { deliverAt }),
  ]);
await q.subscribe(
  { consumer: 'worker', subjects: 'job.>', attemptMax: 3, roles: ['primary'] },
  async ({ event }) => {
    if (event.id === 'retryable') throw failure(Error, 'Later.');
    if (event.id === 'discarded') throw failure(DiscardError, 'Never.');
    if (event.id === 'running') await new Promise(() => {});
  },
);
for (const [id, state] of Object.entries({
  completed: 101,
  retryable: 102,
  discarded: -102,
  running: 2,
  cancelled: 1,
}))
  await inState('worker', id, state);
await q.tasks('worker').cancel(['cancelled']);
await q.cleanUp();
await sleep(1000);

// An event that has no position yet. The rest lies far in the past, whatever the clock of the machine that reads it.
await client.query(`
  INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body) VALUES ('unsequenced', 'job.unsequenced', '1');
  UPDATE kanthorq.kanthorq_workers SET host = 'fixture', pid = 1, expires_at = 0;
  UPDATE kanthorq.kanthorq_leases SET expires_at = 0;
  UPDATE kanthorq.kanthorq_consumer_worker SET schedule_at = 0 WHERE event_id = 'retryable';
  UPDATE kanthorq.kanthorq_consumer_ordered SET schedule_at = 0`);
const { stdout } = await postgres.run('pg_dump', ['-d', connection, '--column-inserts', '--no-owner']);
if (!stdout.includes('INSERT INTO kanthorq.kanthorq_arrivals') || !stdout.includes(`'fixture', 1,`))
  throw new Error('The engine moved on before the dump. Try again.');
// Without psql's own commands, any client can restore it.
fs.writeFileSync(file, stdout.replace(/^(\\(un)?restrict |-- Dumped ).*\n/gm, ''));
console.log(`Wrote ${file}`);
process.exit(0);
