import * as current from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { events, exercise } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { deployment } from './instance.js';
import { cli, connectRelease, release } from './release.js';

test('an upgrade, a rollback and a second upgrade under load lose, double and reorder nothing', async () => {
  const box = sandbox();
  const { start, allWork, expectEachOnceInOrder } = await deployment(box);
  const [a, b] = [await start(release, 'old-a'), await start(release, 'old-b')];
  await allWork(a, b);
  const tx = await box.begin();
  await a.q.publisher().send({ subject: 'held', body: 1 }, { tx });
  await (await a.q.store('orders')).write('held', { type: 'other', data: 1 }, { tx });

  const c = await start(current, 'new-c');
  await allWork(a, b, c);
  await tx.query('COMMIT');
  await a.stop();
  await allWork(b, c);

  const d = await start(release, 'old-d');
  await Promise.all([b.stop(), c.stop()]);
  await allWork(d);

  const e = await start(current, 'new-e');
  await allWork(d, e);
  await d.stop();
  await allWork(e);
  await e.stopPublishing();
  await expectEachOnceInOrder();
  expect(await e.q.doctor()).toMatchObject({ healthy: true });
});

test("with migrate: false, the release goes on while migrationSql() waits in the app's own migration", async () => {
  const box = sandbox();
  const { start, allWork, expectEachOnceInOrder } = await deployment(box);
  await box.query(release.migrationSql(box));
  const old = await start(release, 'old', { migrate: false });
  await allWork(old);
  await expect(box.connect({ migrate: false })).rejects.toMatchObject({ code: 'SCHEMA_OUTDATED' });

  const migration = await box.begin();
  await migration.query(current.migrationSql(box));
  await allWork(old);
  await migration.query('COMMIT');
  // An import that follows the migration, before any new instance has started.
  await box.query(`
    SET LOCAL session_replication_role = replica;
    INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('import', '7')`);
  await allWork(old);

  const next = await start(current, 'new', { migrate: false });
  await allWork(old, next);
  await expect
    .poll((await collect(next.q, { consumer: 'importer', subjects: 'import' })).bodies)
    .toEqual([7]);
  await Promise.all([old.stopPublishing(), next.stopPublishing()]);
  await expectEachOnceInOrder();
});

test('the release can do everything on a schema that this version has installed', async () => {
  const box = sandbox();
  await box.connect();
  await box.query(release.migrationSql(box));
  await exercise(box, await connectRelease(box, { migrate: false }));
  expect(await current.KanthorQ.doctor(box.options)).toMatchObject({ healthy: true });
});

test('events that the release has lost wait for the doctor, who asks first', async () => {
  const box = sandbox();
  const old = await connectRelease(box, { pollInterval: 100 });
  const seen = await collect(old, { concurrency: 1 });
  const tx = await box.begin();
  await tx.query('SET LOCAL session_replication_role = replica');
  await old.publisher().send(events(3), { tx });
  await tx.query('COMMIT');
  const lost = { code: 1, out: expect.stringContaining('3 events of the stream "default"') };
  expect(await cli('current', box, 'doctor')).toMatchObject(lost);
  expect(await cli('current', box, 'doctor --repair')).toMatchObject({
    code: 2,
    err: expect.stringContaining('--yes'),
  });
  expect(await current.KanthorQ.migrationStatus(box.options)).toMatchObject({ version: 1 });

  await box.connect();
  expect(await cli('current', box, 'doctor')).toMatchObject(lost);
  expect(await cli('current', box, 'doctor --repair --yes')).toMatchObject({ code: 0 });
  await expect.poll(seen.bodies).toEqual(range(3));
});
