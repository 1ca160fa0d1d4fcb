// What test suites, restores and fixtures do to a schema between two starts.
import { KanthorQ, migrationSql } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, sandbox } from '../support/harness.js';
import { type Box, events, openView } from './support.js';

/** Starts an app, sends it one event and one message, and expects just those to be handled. */
async function runApp(box: Box, n: number, q?: KanthorQ) {
  const app = q ?? (await box.connect());
  const seen = await collect(app, { stream: 'Billing' });
  const view = await openView(app);
  await app.publisher('Billing').send(events(1, n));
  await view.store.write(`order-${n}`, { type: 'note', data: n });
  await view.subscription.runOnce();
  await app.drain();
  expect([seen.bodies(), view.seen]).toEqual([[n], [n]]);
  await seen.subscriber.stop();
  if (!q) await app.close();
}

async function tablesOf(box: Box, pattern: RegExp, except?: RegExp) {
  const rows = await box.query('SELECT tablename FROM pg_tables WHERE schemaname = $1', [box.schema]);
  const names = rows
    .map(({ tablename }) => tablename)
    .filter((name) => pattern.test(name) && !except?.test(name));
  return names.map((name) => `${box.schema}.${name}`).join();
}

const STREAMS = /_stream_(?!registry)/;
const errorsOf = (box: Box) => box.logs.filter((line) => line.startsWith('error'));

test.each([
  ['TRUNCATE % RESTART IDENTITY', 'every table', /./, undefined],
  ['TRUNCATE % RESTART IDENTITY', 'all but the migrations', /./, /migrations/],
  ['TRUNCATE % RESTART IDENTITY', 'all but the registries', /./, /migrations|registry/],
  ['TRUNCATE %', 'the events and their log', /_stream_(?!registry)|commit_log/, undefined],
  [
    'TRUNCATE % RESTART IDENTITY',
    'the migrations and the registry of streams',
    /migrations|stream_registry/,
    undefined,
  ],
  ['TRUNCATE % RESTART IDENTITY', 'all with "stream" in their names', /stream/, undefined],
  ['DROP TABLE % CASCADE', 'every table', /./, undefined],
  ['DROP TABLE % CASCADE', 'all but the migrations', /./, /migrations/],
  ['DROP TABLE % CASCADE', 'the streams and consumers', /_stream_(?!registry)|consumer_worker/, undefined],
])('the app starts and works after %s, of %s', async (command, _, pattern, except) => {
  const box = sandbox();
  await runApp(box, 1);
  await box.query(command.replace('%', await tablesOf(box, pattern, except)));
  await runApp(box, 2);
  expect(errorsOf(box)).toEqual([]);
  const { findings } = await KanthorQ.doctor(box.options);
  expect(findings.filter(({ severity, repairable }) => severity === 'damage' || repairable)).toEqual([]);
});

test('a running app goes on when its streams are truncated, and their numbers restarted', async () => {
  const box = sandbox();
  const q = await box.connect();
  await runApp(box, 1, q);
  await box.query(`TRUNCATE ${await tablesOf(box, STREAMS)} RESTART IDENTITY`);
  await runApp(box, 2, q);
  expect(await q.doctor()).toMatchObject({ healthy: true });
});

test('a new event does not inherit the cancel of one that was truncated with its log', async () => {
  const box = sandbox();
  const q = await box.connect({ cleanUpInterval: false });
  await (await collect(q)).subscriber.stop();
  await q.tasks('worker').cancel(await q.publisher().send(events(1)));
  await box.query(`TRUNCATE ${await tablesOf(box, /stream_default|commit_log|arrivals/)} RESTART IDENTITY`);
  await q.publisher().send(events(1, 1));
  await expect.poll((await collect(q)).bodies).toEqual([1]);
});

test('the start names a subscription whose partitions were emptied', async () => {
  const box = sandbox();
  await runApp(box, 1);
  await box.query(`TRUNCATE ${box.schema}.kanthorq_partition_chunks`);
  await box.connect();
  expect(errorsOf(box)).toEqual([expect.stringMatching(/subscription .* passes over .* rebuild/)]);
});

test("migrationSql() installs anew after the tables were dropped, and leaves the app's own things", async () => {
  const box = sandbox();
  await runApp(box, 1);
  await box.query(`
    DROP TABLE ${await tablesOf(box, /./)} CASCADE;
    CREATE TABLE ${box.schema}.kanthorq_notes AS SELECT 1;
    ${migrationSql(box)}`);
  await runApp(box, 2, await box.connect({ migrate: false }));
  expect(await box.count('kanthorq_notes')).toBe(1);
});

test('where data could be lost, the start drops nothing and names the repair', async () => {
  const box = sandbox();
  await runApp(box, 1);
  await box.query(`DROP TABLE ${box.schema}.kanthorq_claims`);
  for (const migrate of [true, false]) {
    await expect(box.connect({ migrate })).rejects.toMatchObject({
      code: 'SCHEMA_DAMAGED',
      message: expect.stringMatching(/kanthorq_claims.*doctor --repair/),
    });
  }
  expect(await KanthorQ.doctor({ ...box.options, repair: true })).toMatchObject({ healthy: true });
  await runApp(box, 2);

  await box.query(
    `DROP TABLE ${box.schema}.kanthorq_consumer_worker; TRUNCATE ${box.schema}.kanthorq_commit_log`,
  );
  await box.connect();
  expect(errorsOf(box)).toEqual([
    expect.stringMatching(/consumer "worker" is missing.*doctor --repair/),
    expect.stringMatching(/"Billing" holds events, but its commit log is empty.*doctor --repair/),
    expect.stringMatching(/"orders" holds events/),
  ]);
});

test('a trigger that was enabled in the usual way is set right, without waiting for an open transaction', async () => {
  const box = sandbox();
  const first = await box.connect();
  const table = `${box.schema}.kanthorq_stream_default`;
  const seed = (n: number) =>
    box.query(
      `SET LOCAL session_replication_role = replica; INSERT INTO ${table} (subject, body) VALUES ('a', '${n}')`,
    );
  await box.query(`ALTER TABLE ${table} ENABLE TRIGGER ALL`);
  await seed(0);
  const tx = await box.begin();
  await tx.query('SET LOCAL session_replication_role = replica');
  await first.publisher().send(events(1, 1), { tx });

  const q = await box.connect({ pollInterval: 50 });
  const seen = await collect(q);
  await seed(2);
  await expect.poll(seen.bodies).toEqual([0, 2]);
  await tx.query('COMMIT');
  await expect.poll(seen.bodies).toEqual([0, 2, 1]);
  await expect
    .poll(() => box.query('SELECT tgenabled FROM pg_trigger WHERE tgrelid = $1::regclass', [table]))
    .toEqual(Array(3).fill({ tgenabled: 'A' }));
  expect(box.logs).toEqual([]);
});

test('a session that may only read starts, and repairs nothing', async () => {
  const box = sandbox();
  await box.connect();
  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default DISABLE TRIGGER ALL`);
  await box.connect({
    connection: { connectionString: box.options.connection, options: '-c default_transaction_read_only=on' },
  });
  expect(box.logs).toEqual([]);
  await box.connect();
  expect(box.logs).toEqual([expect.stringMatching(/^warn: The trigger .* is disabled.*doctor --repair/)]);
});
