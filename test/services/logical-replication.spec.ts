// Runs the commands of "Logical replication" in docs/operations.md.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { KanthorQ } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { events, openView, query } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { startCluster } from './debian.js';

const page = fs.readFileSync(new URL('../../docs/operations.md', import.meta.url), 'utf8');
const section = page.split('\n## Logical replication\n')[1]!.split('\n## ')[0]!;
const [begin, addTable, check, finish] = [...section.matchAll(/```sh\n(.*?)```/gs)].map(
  ([, block]) => block!,
);

/** Debian's PostgreSQL 15, and the later one that the tests embed. */
async function servers() {
  const [old, fresh] = await Promise.all([
    startCluster({ settings: { wal_level: 'logical' } }),
    startCluster({ bin: '', settings: { wal_retrieve_retry_interval: '200ms' } }),
  ]);
  const env = { ...process.env, OLD: old.url, NEW: fresh.url };
  const shell = async (script = 'false') =>
    (await promisify(execFile)('bash', ['-euo', 'pipefail', '-c', script], { env })).stdout;
  const connect = (url: string) => sandbox(url).connect({ schema: 'kanthorq', pollInterval: 100 });
  const caughtUp = () => expect.poll(() => shell(check), { timeout: 120_000, interval: 500 }).toBe('t\nt\n');
  return { old, fresh, shell, connect, caughtUp };
}

test('an upgrade under load, with a new consumer and a new stream on the way, handles everything once', async () => {
  const { old, fresh, shell, connect, caughtUp } = await servers();
  const q = await connect(old.url);
  const before = await collect(q, { ordered: true });
  const view = await openView(q);
  await view.subscription.start();
  let sent = 0;
  const send = async (to: KanthorQ) => {
    await to.publisher().send({ subject: 'a', key: 'key', body: sent });
    await (
      await to.store('orders')
    ).write('order-1', { type: 'note', data: sent }, { expectedVersion: sent });
    sent++;
  };
  await send(q);
  const ending = new AbortController();
  const load = (async () => {
    for (; !ending.signal.aborted; await sleep(50)) await send(q);
  })();

  await shell(begin);
  const mailer = await collect(q, { consumer: 'mailer' });
  await expect
    .poll(() => fs.readFileSync(fresh.log, 'utf8'), { timeout: 120_000 })
    .toContain('logical replication target relation "kanthorq.kanthorq_consumer_mailer" does not exist');
  await shell(addTable);
  await q.publisher('billing').send(events(2));
  await shell(addTable!.replace('kanthorq_consumer_mailer', 'kanthorq_stream_billing'));

  ending.abort();
  await load;
  await Promise.all([before.subscriber.stop(), mailer.subscriber.stop(), view.subscription.stop()]);
  for (const _ of range(3)) await send(q);
  await q.close();
  await query(old.url, `INSERT INTO kanthorq.kanthorq_stream_billing (subject, body) VALUES ('a', '2')`);
  await caughtUp();
  await shell(finish);
  expect(await KanthorQ.doctor({ connection: fresh.url })).toMatchObject({ healthy: true });

  const next = await connect(fresh.url);
  await send(next);
  await next.publisher('billing').send(events(1, 3));
  const after = await collect(next, { ordered: true });
  const mailerAfter = await collect(next, { consumer: 'mailer' });
  const billing = await collect(next, { consumer: 'billing', stream: 'billing', concurrency: 1 });
  const viewAfter = await openView(next);
  await viewAfter.subscription.runOnce();
  await next.drain();
  expect([...before.bodies(), ...after.bodies()]).toEqual(range(sent));
  expect([...mailer.bodies(), ...mailerAfter.bodies()].toSorted((a, b) => a - b)).toEqual(range(sent));
  expect([...view.seen, ...viewAfter.seen]).toEqual(range(sent));
  expect(billing.bodies()).toEqual(range(4));
  expect(await next.doctor()).toMatchObject({ healthy: true });
}, 300_000);

test('events that were replicated without their log and sequence are delivered from the next start on', async () => {
  const { old, fresh, shell, connect, caughtUp } = await servers();
  const q = await connect(old.url);
  await q.publisher().send(events(2));
  await (await connect(fresh.url)).close();
  await query(old.url, 'CREATE PUBLICATION upgrade FOR TABLE kanthorq.kanthorq_stream_default');
  await shell(`psql "$NEW" -c "CREATE SUBSCRIPTION upgrade CONNECTION '$OLD' PUBLICATION upgrade"`);
  await caughtUp();
  await q.publisher().send(events(2, 2));
  await q.close();
  await caughtUp();

  const next = await connect(fresh.url);
  await next.publisher().send(events(1, 4));
  await expect.poll((await collect(next, { concurrency: 1 })).bodies).toEqual(range(5));

  // A publication refuses updates and deletes in a table that has no key.
  const keyless = `
    SELECT relname FROM pg_class WHERE relnamespace = 'kanthorq'::regnamespace AND relkind = 'r'
      AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)`;
  expect(await query(fresh.url, keyless)).toEqual([]);
}, 300_000);
