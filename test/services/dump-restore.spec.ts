import path from 'node:path';
import { expect, test } from 'vitest';
import { distinct, events, openView, query, QUICK, tasksOf, workerProcesses } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { startCluster } from './debian.js';

const start = workerProcesses();

test('after pg_dump and a restore into a new cluster, work continues from where it was', async () => {
  const [old, fresh] = await Promise.all([startCluster(), startCluster()]);
  // The new cluster's transaction ids are far behind those in the dump.
  await query(
    old.url,
    'DO $$ BEGIN SET synchronous_commit = off; FOR n IN 1..20000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$',
  );
  const box = sandbox(old.url);
  const q = await box.connect(QUICK);
  const keyed = (count: number, from: number) =>
    events(count, from).map((event) => ({ ...event, key: `key-${event.body % 5}` }));
  const subscribe = { ordered: true, visibilityTimeout: 3_600_000 };

  const first = await collect(q, subscribe);
  await q.publisher().send(keyed(100, 0));
  await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 100 });
  await first.subscriber.stop();
  const view = await openView(q);
  await view.store.write('order-1', { type: 'note', data: 1 });
  await view.subscription.runOnce();
  await view.store.write('order-1', { type: 'note', data: 2 });
  await q.publisher().send(keyed(100, 100));
  await q.close();
  const worker = start(box, { connect: QUICK, subscribe, behaviour: 'hang', project: true });
  await worker.says(100);
  await worker.says('projecting');
  worker.child.kill('SIGSTOP');
  await box.query(`
    INSERT INTO ${box.schema}.kanthorq_stream_default (subject, key, body)
    SELECT 'a', 'key-' || n % 5, convert_to(n::text, 'UTF8') FROM generate_series(200, 299) n`);
  expect(await box.count('kanthorq_arrivals')).toBe(1);
  expect(await box.count('kanthorq_consumer_worker', 'state = 2')).toBe(5);

  const dump = path.join(old.directory, 'dump');
  await old.run('pg_dump', ['-d', old.url, '-Fc', '-f', dump]);
  await fresh.run('pg_restore', ['-d', fresh.url, '--exit-on-error', dump]);

  const restored = await sandbox(fresh.url).connect({ ...QUICK, schema: box.schema, migrate: false });
  await restored.publisher().send(keyed(100, 300));
  const seen = await collect(restored, subscribe);
  const again = await openView(restored);
  await again.subscription.start();
  await again.store.write('order-1', { type: 'note', data: 3 }, { expectedVersion: 2 });
  await expect.poll(() => tasksOf(restored)).toMatchObject({ completed: 400 });
  expect(distinct(seen.bodies())).toEqual(range(400).slice(100));
  for (const key of range(5))
    expect(seen.bodies().filter((n) => n % 5 === key)).toEqual(range(60).map((n) => 100 + 5 * n + key));
  await expect.poll(() => again.seen).toEqual([2, 3]);
});
