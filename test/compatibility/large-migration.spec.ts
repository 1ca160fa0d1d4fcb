import { migrationSql } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { events } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { connectRelease } from './release.js';

const EVENTS = 1_000_000;

test('the migration of a million events and 200 consumers rewrites nothing, and locks nothing of theirs', async () => {
  const box = sandbox();
  const s = box.schema;
  const old = await connectRelease(box, { queryTimeout: 300_000 });
  await box.query(`
    INSERT INTO ${s}.kanthorq_stream_default (id, subject, body) SELECT lpad(n::text, 7, '0'), 'bulk', '0' FROM generate_series(1, ${EVENTS}) n`);
  for (const n of range(200)) {
    const options = {
      consumer: `c${n}`,
      stream: n < 150 ? 'default' : `s${n}`,
      start: 'next',
      autoStart: false,
    } as const;
    await (await collect(old, options)).subscriber.stop();
  }
  const relations = () =>
    box.query(
      `SELECT oid, relfilenode, relnatts FROM pg_class WHERE relnamespace = $1::regnamespace ORDER BY 1`,
      [s],
    );
  const before = await relations();
  const tx = await box.begin();
  await old.publisher().send(events(1), { tx });

  const migration = await box.begin();
  await migration.query(migrationSql(box));
  const { rows: locks } = await migration.query(
    `SELECT relname, mode FROM pg_locks JOIN pg_class ON oid = relation WHERE pid = pg_backend_pid() AND oid = ANY ($1)`,
    [before.map(({ oid }) => oid)],
  );
  expect(locks.map(({ relname }) => relname)).toContain('kanthorq_migrations');
  expect(
    locks.filter(({ relname }) =>
      /^kanthorq_(stream_(?!registry)|consumer_(?!registry)|[sc]\d)/.test(relname),
    ),
  ).toEqual([]);
  expect(locks.filter(({ mode }) => !['AccessShareLock', 'RowExclusiveLock'].includes(mode))).toEqual([]);
  await migration.query('COMMIT');

  // A publisher that had to wait for the open transaction, or for a lock that waits for it, would fail.
  const impatient = await box.client();
  await impatient.query(`SET lock_timeout = '5s'`);
  const ending = new AbortController();
  let sent = 1;
  const load = (async () => {
    for (; !ending.signal.aborted; sent++)
      await impatient.query(
        `INSERT INTO ${s}.kanthorq_stream_default (subject, body) VALUES ('a', '${sent}'); SELECT pg_sleep(0.01)`,
      );
  })();
  const q = await box.connect({ migrate: false });
  const seen = await collect(q, { consumer: 'c0' });
  await seen.reach(sent + 100);
  const unset = () =>
    box.query(
      `SELECT tgrelid::regclass::text AS name FROM pg_trigger WHERE tgenabled = 'O' AND tgfoid = '${s}.kanthorq_note_arrivals'::regproc`,
    );
  expect(await unset()).toEqual([{ name: `${s}.kanthorq_stream_default` }]);

  await tx.query('COMMIT');
  await expect.poll(unset).toEqual([]);
  ending.abort();
  await load;
  await q.drain();
  expect(seen.bodies().toSorted((a, b) => a - b)).toEqual(range(sent));
  expect((await relations()).filter(({ oid }) => before.some((relation) => relation.oid === oid))).toEqual(
    before,
  );
  expect((await old.stats()).streams[0]).toMatchObject({ name: 'default', head: EVENTS + sent });
  expect(await q.doctor()).toMatchObject({ healthy: true });
});
