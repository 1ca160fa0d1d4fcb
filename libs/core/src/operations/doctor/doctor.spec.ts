import fc from 'fast-check';
import { type DoctorReport, KanthorQ } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { events, newDatabase, openView } from '../../../../../test/faults/support.js';
import { collect, range, sandbox, setUp } from '../../../../../test/support/harness.js';
import { partsOf } from '../../database/schema/inventory.js';

const damage = ({ findings }: DoctorReport) => findings.filter(({ severity }) => severity === 'damage');

test('it finds events that the trigger missed, changes nothing unasked, and delivers them once', async () => {
  const { box, q, publisher } = await setUp({ pollInterval: 50 });
  const seen = await collect(q, { concurrency: 1 });
  await publisher.send(events(1));
  await box.query(`DROP TRIGGER kanthorq_note_arrivals ON ${box.schema}.kanthorq_stream_default`);
  const [first] = await publisher.send(events(3, 1));
  expect(damage(await q.doctor())).toMatchObject([
    { code: 'trigger-missing', stream: 'default', repairable: true },
    { code: 'events-without-position', events: 3, message: expect.stringContaining(first!) },
  ]);
  await q.drain();
  expect(seen.bodies()).toEqual([0]);

  const reports = await Promise.all([q.doctor({ repair: true }), q.doctor({ repair: true })]);
  expect(reports).toMatchObject([{ healthy: true }, { healthy: true }]);
  await publisher.send(events(1, 4));
  await q.drain();
  expect(seen.bodies()).toEqual(range(5));
});

test('it finds no damage while publishers, open transactions and readers are at work', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q);
  const tx = await box.begin();
  await publisher.send(events(1), { tx });
  const stop = new AbortController();
  let sent = 1;
  const load = (async () => {
    for (; !stop.signal.aborted; sent += 5) await publisher.send(events(5, sent));
  })();
  for (const _ of range(5))
    expect(await q.doctor({ repair: true })).toMatchObject({ healthy: true, repaired: [] });
  stop.abort();
  await load;
  await tx.query('COMMIT');
  await q.drain();
  expect(seen.messages).toHaveLength(sent);
});

test('whatever runs the log holds, a repair leaves each event its first position, and the head in place', async () => {
  const { box, q } = await setUp({ cleanUpInterval: false });
  const s = box.schema;
  const seq = fc.integer({ min: 1, max: 12 });
  const positions = async () =>
    box.query<{ seq: number; positions: number[] }>(`
      SELECT seq::integer, ARRAY(SELECT (last_position - (hi - seq))::integer FROM ${s}.kanthorq_commit_log WHERE seq BETWEEN lo AND hi ORDER BY 1) AS positions
      FROM ${s}.kanthorq_stream_default ORDER BY 1`);
  const property = fc.asyncProperty(
    fc.uniqueArray(seq, { minLength: 6 }),
    fc.array(fc.tuple(seq, seq), { minLength: 1, maxLength: 5 }),
    async (seqs, pairs) => {
      let head = 0;
      const runs = pairs.map(
        ([a, b]) => `(1, ${(head += Math.abs(a - b) + 1)}, ${Math.min(a, b)}, ${Math.max(a, b)}, 2)`,
      );
      await box.query(`
      DELETE FROM ${s}.kanthorq_stream_default; DELETE FROM ${s}.kanthorq_commit_log; SELECT setval('${s}.kanthorq_s1_numbers', 12);
      INSERT INTO ${s}.kanthorq_stream_default (subject, body, created_at, seq) OVERRIDING SYSTEM VALUE
      SELECT 'a', '1', 1, unnest('{${seqs.join()}}'::bigint[]);
      DELETE FROM ${s}.kanthorq_copies; DELETE FROM ${s}.kanthorq_arrivals;
      INSERT INTO ${s}.kanthorq_commit_log VALUES ${runs.join()}`);
      const before = await positions();
      const { healthy, repaired } = await q.doctor({ repair: true });
      const counted = (code: string) => repaired.find((finding) => finding.code === code)?.events ?? 0;
      const lost = before.filter((event) => event.positions.length === 0).length;
      expect([healthy, counted('events-without-position'), counted('events-with-two-positions')]).toEqual([
        true,
        lost,
        before.filter((event) => event.positions.length > 1).length,
      ]);
      expect((await q.stats()).streams[0]!.head).toBe(head + lost);
      expect(await positions()).toEqual(
        before.map((event) => ({ ...event, positions: [event.positions[0] ?? ++head] })),
      );
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 12 });
});

test('after a second position is taken away, old and new consumers go on', async () => {
  const { box, q, publisher } = await setUp({ pollInterval: 50 });
  const old = await collect(q);
  await publisher.send(events(3));
  await old.reach(3);
  await old.subscriber.stop();
  await box.query(`INSERT INTO ${box.schema}.kanthorq_arrivals VALUES (1, pg_current_xact_id(), 1, 3)`);
  const newcomer = await collect(q, { consumer: 'new', concurrency: 1, autoStart: false });
  expect(damage(await q.doctor())).toMatchObject([{ code: 'events-with-two-positions', events: 3 }]);

  await q.doctor({ repair: true });
  newcomer.subscriber.start();
  const again = await collect(q);
  await publisher.send(events(1, 3));
  await q.drain();
  expect([again.bodies(), newcomer.bodies()]).toEqual([[3], range(4)]);
});

test('it moves sequences forward, and makes a lost table of tasks anew at the same position', async () => {
  const { box, q, publisher } = await setUp();
  const s = box.schema;
  await openView(q);
  const seen = await collect(q);
  await publisher.send(events(2));
  await q.drain();
  await seen.subscriber.stop();
  await q.consumer('worker').pause({ duration: 3_600_000 });
  await q.tasks('worker').cancel(await publisher.send(events(1, 9)));
  const sequences = ['s1_numbers', 'consumers_number', 'subscriptions_number_seq'];
  await box.query(
    `DROP TABLE ${s}.kanthorq_consumer_worker; ${sequences.map((name) => `ALTER SEQUENCE ${s}.kanthorq_${name} RESTART`).join(';')}`,
  );
  expect(damage(await q.doctor()).map(({ code }) => code)).toEqual([
    'table-missing',
    ...sequences.map(() => 'sequence-behind'),
  ]);

  expect(await q.doctor({ repair: true })).toMatchObject({ healthy: true });
  expect(await q.consumers()).toMatchObject([
    { name: 'worker', position: 2, paused: true, pausedUntil: expect.any(Number) },
  ]);
  await q.consumer('worker').resume();
  await publisher.send(events(1, 2));
  await expect.poll((await collect(q)).bodies).toEqual([2]);
});

test('it can make every table and function of the migrations anew, as it was', async () => {
  const { box, q } = await setUp();
  await q.close();
  const shape = () =>
    box.query(
      `SELECT concat_ws(' ', relname, relkind, relpersistence, reloptions, attname, atttypid, attnotnull, attstorage) AS part
       FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid WHERE relnamespace = $1::regnamespace AND attnum > 0
       UNION ALL SELECT concat_ws(' ', proname, prosrc, proconfig, proacl) FROM pg_proc WHERE pronamespace = $1::regnamespace ORDER BY 1`,
      [box.schema],
    );
  const before = await shape();
  const qualified = (names: string[]) => names.map((name) => `${box.schema}.${name}`).join();
  const tables = partsOf('TABLE');
  // The stream's table depends on one function, and new grants are modelled on another.
  const functions = partsOf('FUNCTION').filter((name) => !/event_id|kanthorq_sequence$/.test(name));
  for (const half of [tables.slice(0, 4), tables.slice(4)]) {
    await box.query(`DROP TABLE ${qualified(half)}; DROP FUNCTION ${qualified(functions)} CASCADE`);
    await box.query(
      `ALTER TABLE ${box.schema}.kanthorq_stream_default DISABLE TRIGGER ALL; INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('a', '1')`,
    );
    expect(damage(await KanthorQ.doctor(box.options))).toMatchObject([{ code: 'table-missing' }]);
    expect(await KanthorQ.doctor({ ...box.options, repair: true })).toMatchObject({ healthy: true });
    expect(await shape()).toEqual(before);
  }
  await (await collect(await box.connect())).reach(2);
});

test('it names a consumer that is ahead of its log, and a schema that is not there', async () => {
  const { box, q, publisher } = await setUp();
  await (await collect(q, { autoStart: false })).subscriber.stop();
  await publisher.send(events(1));
  await q.stats();
  await box.query(`UPDATE ${box.schema}.kanthorq_consumer_registry SET position = 9`);
  expect(damage(await q.doctor())).toMatchObject([
    { code: 'reader-ahead', consumer: 'worker', fix: expect.stringContaining('replay') },
  ]);
  await q.consumer('worker').replay({ from: 'beginning' });
  expect(await q.doctor()).toMatchObject({ healthy: true });

  const nowhere = await KanthorQ.doctor({ ...box.options, schema: 'nowhere', repair: true });
  expect(nowhere).toMatchObject({ healthy: false, findings: [{ code: 'schema-missing' }], repaired: [] });
  await expect(q.doctor({ fix: true } as never)).rejects.toMatchObject({ code: 'INVALID_OPTION' });
});

test('advice leaves a schema healthy', async () => {
  const { url, name } = await newDatabase();
  const box = sandbox(url);
  await box.query(
    `ALTER DATABASE ${name} SET synchronous_commit = off; CREATE PUBLICATION everything FOR ALL TABLES`,
  );
  const q = await box.connect();
  await (await q.store('orders')).write('order-1', { type: 'note', data: 1 });
  await collect(q, { consumer: 'running', stream: 'short' }, () => Promise.reject(new Error('No.')));
  await (await collect(q, { consumer: 'gone', stream: 'short' })).subscriber.stop();
  await q.stream('short').setRetention({ maxAge: 1000 });
  await q.publisher('short').send(events(1));
  await box.query(`ALTER TABLE ${box.schema}.kanthorq_leases SET UNLOGGED`);

  const { healthy, findings } = await q.doctor();
  expect(healthy).toBe(true);
  expect(
    findings
      .map(({ code, message }) => `${code}: ${message}`)
      .filter((line) => !/fsync|full_page/.test(line)),
  ).toEqual([
    expect.stringMatching(/^consumer-abandoned.*"gone"/),
    expect.stringMatching(/^retention-unset.* in "default"\.$/),
    expect.stringMatching(/^durability-unsafe: synchronous_commit is off/),
    expect.stringMatching(/^durability-unsafe.*kanthorq_leases/),
    expect.stringMatching(/^publication-automatic.*"everything"/),
  ]);
});
