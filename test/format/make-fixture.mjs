// Writes the fixture of the current format version: `node test/format/make-fixture.mjs [--force]`.
// A released version's fixture must never change. It needs pg_dump, from POSTGRES_BIN or Debian's PostgreSQL 15.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { runnerImport } from 'vite';
import { startPostgres } from '../../.scripts/postgres.mjs';
import { root } from '../../.scripts/project.mjs';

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
  runSchedules: false,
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

// What version 2 has added. Each consumer has a stream of its own name.
const forever = () => new Promise(() => {});
const send = (stream, ...jobs) => q.publisher(stream).send(jobs);
const consume = (consumer, options, handler) =>
  q.subscribe({ consumer, stream: consumer, subjects: 'job.*', ...options }, handler ?? (() => {}));

// A result, progress, a start that counts against a rate limit, and somebody who waits.
await send('limited', job('done'), job('halfway'), job('next'));
await consume(
  'limited',
  {
    rateLimit: { max: 10, per: 3_600_000 },
    globalConcurrency: 1,
    priority: ['job.done', 'job.halfway'],
    keepResult: true,
    deadLetter: 'dead',
  },
  ({ event, progress }) => (event.id === 'done' ? { pages: 3 } : progress(0.5).then(forever)),
);
await until(async () => (await q.tasks('limited').get('halfway'))?.progress);
void q.tasks('limited').waitFor('halfway');

await send('debounced', job('draft', { key: 'key' }), job('final', { key: 'key' }));
await consume('debounced', { debounce: { wait: 3_600_000 } });
await inState('debounced', 'draft', 101);

// An event that only a stopped instance wants.
await (await consume('narrowed', {})).stop();
await consume('narrowed', { subjects: 'job.kept' });
await send('narrowed', job('aside'), job('kept'));
await inState('narrowed', 'kept', 101);

// A task that was running when `ordered` was turned on.
await send('lined', job('early', { key: 'key' }));
await consume('lined', { concurrency: 1 }, forever);
await inState('lined', 'early', 2);
await consume('lined', { ordered: true });
await send('lined', job('late', { key: 'key' }));

// A timed pause, and the cancel of an event that the consumer has not reached.
await consume('behind', { autoStart: false });
await q.consumer('behind').pause({ duration: 3_600_000 });
await send('behind', job('unwanted'), job('wanted'));
await q.tasks('behind').cancel('unwanted');

await q.schedule('nightly').set({
  cron: '0 3 * * *',
  timeZone: 'Europe/Paris',
  stream: 'ticks',
  event: { subject: 'tick', body: { n: 1 } },
});

// A skipped message, and a partitioner that is stuck.
const accounts = await q.store('accounts');
await accounts.write('account-1', { id: 'poison', type: 'note', data: 1 }, { metadata: { user: 'u1' } });
const refuse = (reason) => () => {
  throw failure(Error, reason);
};
const handlers = new MessageHandlerRegister().on('note', refuse('Skipped.'));
const whole = await accounts.aggregatedStream({ name: 'whole', streamWildcards: ['%'] });
await (await whole.subscription({ name: 'skipping', handlers, onError: 'skip' })).runOnce();
const custom = await accounts.aggregatedStream({
  name: 'custom',
  streamWildcards: ['%'],
  partitioner: refuse('Stuck.'),
});
await (await custom.subscription({ name: 'stuck', handlers })).runOnce().catch((error) => {
  if (error.code !== 'PARTITIONER_FAILED') throw error;
});

await q.stream('copied').create();
await q.history();
await q.cleanUp();
await sleep(1000);

// Two events that have no position yet. The rest lies far in the past, whatever the clock of the machine that reads it.
await client.query(`
  INSERT INTO kanthorq.kanthorq_stream_default (id, subject, body) VALUES ('unsequenced', 'job.unsequenced', '1');
  INSERT INTO kanthorq.kanthorq_stream_copied (id, subject, body, created_at, seq) OVERRIDING SYSTEM VALUE
  VALUES ('copy', 'job.copy', '1', 1, 7);
  UPDATE kanthorq.kanthorq_consumer_controls SET paused_until = ${deliverAt.getTime()} WHERE paused_until IS NOT NULL;
  UPDATE kanthorq.kanthorq_starts SET claimed_at = 0, started_by = 0;
  UPDATE kanthorq.kanthorq_schedules SET next_at = ${Date.UTC(2001, 0, 1, 2)};
  UPDATE kanthorq.kanthorq_subscription_instances SET expires_at = 0;
  UPDATE kanthorq.kanthorq_workers SET host = 'fixture', pid = 1, expires_at = 0;
  UPDATE kanthorq.kanthorq_leases SET expires_at = 0;
  UPDATE kanthorq.kanthorq_consumer_worker SET schedule_at = 0 WHERE event_id = 'retryable';
  UPDATE kanthorq.kanthorq_consumer_ordered SET schedule_at = 0`);
const { stdout } = await postgres.run('pg_dump', ['-d', connection, '--column-inserts', '--no-owner']);
if (!stdout.includes(`'fixture', 1,`)) throw new Error('The engine moved on before the dump. Try again.');
// Rows of these last only for a moment, or as long as a process.
const FLEETING =
  /^kanthorq_((stream|consumer)_(?!registry|controls).*|requests|replies|freed_keys|leases|subscription_members)$/;
const empty = [...stdout.matchAll(/^CREATE (?:UNLOGGED )?TABLE kanthorq\.(\w+)/gm)]
  .map(([, table]) => table)
  .filter((table) => !FLEETING.test(table) && !stdout.includes(`INSERT INTO kanthorq.${table} `));
if (empty.length > 0) throw new Error(`Nothing in this script leaves a row in ${empty.join(', ')}.`);
const dump = stdout
  // Without psql's own commands, any client can restore it.
  .replace(/^(\\(un)?restrict |-- Dumped ).*\n/gm, '')
  // The frames of errors that the engine has made itself.
  .replace(/\\n {4}at (?:[^"\\]|\\.)*/g, '');
const leak = dump.split('\n').find((line) => line.includes(root));
if (leak) throw new Error(`The dump holds a path of this machine: ${leak}`);
fs.writeFileSync(file, dump);
console.log(`Wrote ${file}`);
process.exit(0);
