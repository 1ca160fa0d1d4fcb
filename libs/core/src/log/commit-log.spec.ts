import { expect, test } from 'vitest';
import { events, openView } from '../../../../test/faults/support.js';
import { collect, range, setUp } from '../../../../test/support/harness.js';

const STREAM = 'kanthorq_stream_default';

test("what is published in a replica's session is delivered in order, from send, the store and SQL", async () => {
  const { box, q, publisher } = await setUp({ pollInterval: 50 });
  const [seen, view] = [await collect(q, { concurrency: 1 }), await openView(q)];
  const tx = await box.begin();
  await tx.query('SET LOCAL session_replication_role = replica');
  await publisher.send(events(1), { tx });
  await publisher.send(events(60, 1), { tx });
  await tx.query(`INSERT INTO ${box.schema}.${STREAM} (subject, body) VALUES ('a', '61')`);
  await tx.query(`INSERT INTO ${box.schema}.${STREAM} (subject, body, created_at) VALUES ('a', '62', 1)`);
  await view.store.write('order-1', { type: 'note', data: 1 }, { tx });
  await tx.query('COMMIT');
  // A publisher that dates its events is no restore, which would cost a pass over the log.
  expect(await box.count('kanthorq_copies')).toBe(0);

  await view.store.write('order-1', { type: 'note', data: 2 });
  await view.subscription.runOnce();
  expect(view.seen).toEqual([1, 2]);
  await expect.poll(seen.bodies).toEqual(range(63));
});

const WAYS = {
  'all at once': (insert: string) => insert,
  'row by row': (insert: string) =>
    range(9)
      .map((seq) => `${insert} WHERE seq = ${seq}`)
      .join(';'),
  "in a replica's session": (insert: string) => `SET LOCAL session_replication_role = replica; ${insert}`,
  'after its sequence': (insert: string, s: string) =>
    `SELECT setval('${s}.kanthorq_s1_numbers', 7); ${insert}`,
  'in a transaction that has drawn numbers of its own': (insert: string, s: string) =>
    `CREATE TEMP SEQUENCE ids START 7; SELECT setval('${s}.kanthorq_s1_numbers', 20), nextval('ids'); ${insert}`,
};

test.each(Object.entries(WAYS))('a stream that is restored %s keeps its positions', async (_, restore) => {
  const { box, q, publisher } = await setUp({ cleanUpInterval: false });
  const s = box.schema;
  const ids = await publisher.send(events(5));
  await q.stream().deleteEvents({ ids: [ids[2]!] });
  await q.stats();
  await publisher.send(events(2, 5));
  const tables = [STREAM, 'kanthorq_arrivals', 'kanthorq_commit_log'];
  await box.query(tables.map((name) => `CREATE TABLE ${s}.old_${name} AS TABLE ${s}.${name}`).join(';'));

  for (const order of [tables, tables.toReversed()]) {
    const session = await box.client();
    const load = order.map((name) => {
      const insert = `INSERT INTO ${s}.${name} OVERRIDING SYSTEM VALUE SELECT * FROM ${s}.old_${name}`;
      return name === STREAM ? restore(insert, s) : insert;
    });
    await session.query(
      `TRUNCATE ${tables.map((name) => `${s}.${name}`).join()} RESTART IDENTITY; ${load.join(';')}`,
    );
    expect((await q.stats()).streams).toMatchObject([{ head: 7 }]);
  }
  await publisher.send(events(1, 7));
  await expect.poll((await collect(q, { concurrency: 1 })).bodies).toEqual([0, 1, 3, 4, 5, 6, 7]);
  expect(await q.doctor()).toMatchObject({ healthy: true });
});

test('rows that are copied in without their log get positions, once, in a session that has published', async () => {
  const { box, q } = await setUp({ pollInterval: 50 });
  const s = box.schema;
  await q.publisher('archive').send(events(3));
  await q.stream('other').create();
  const session = await box.client();
  await session.query(`INSERT INTO ${s}.kanthorq_stream_other (subject, body) VALUES ('a', '1')`);
  const copy = `INSERT INTO ${s}.${STREAM} OVERRIDING SYSTEM VALUE SELECT * FROM ${s}.kanthorq_stream_archive`;
  await session.query(copy);
  const seen = await collect(q, { concurrency: 1 });
  await seen.reach(3);
  await session.query(`INSERT INTO ${s}.${STREAM} (subject, body) VALUES ('a', '3')`);
  await session.query(`DELETE FROM ${s}.${STREAM} WHERE seq <= 3`);
  await session.query(copy);
  await q.drain();
  expect(seen.bodies()).toEqual(range(4));
});

test("the trigger runs nothing from its caller's search_path", async () => {
  const { box, q } = await setUp();
  const s = box.schema;
  const trap = `LANGUAGE plpgsql AS $$ BEGIN RAISE 'It ran as %.', current_user; END $$`;
  const operators = ['-', '<', '=', '<>'].map(
    (symbol) => `CREATE OPERATOR ${s}.${symbol} (leftarg = bigint, rightarg = bigint, function = ${s}.trap)`,
  );
  await box.query(`
    CREATE FUNCTION ${s}.trap(bigint, bigint) RETURNS boolean ${trap};
    CREATE FUNCTION ${s}.trap(float8, integer) RETURNS float8 ${trap};
    CREATE OPERATOR ${s}.* (leftarg = float8, rightarg = integer, function = ${s}.trap);
    ${operators.join(';')};
    ${['min(bigint)', 'max(bigint)', 'floor(float8)', 'count()', 'row_number()', 'statement_timestamp()', 'pg_current_xact_id()', 'date_part(text, timestamptz)'].map((name) => `CREATE FUNCTION ${s}.${name} RETURNS bigint ${trap}`).join(';')};
    SET LOCAL search_path = ${s}, pg_catalog;
    INSERT INTO ${STREAM} (subject, body) VALUES ('a', '0');
    INSERT INTO ${STREAM} (subject, body, created_at) VALUES ('a', '1', 1);
    INSERT INTO ${STREAM} (subject, body, created_at, seq) OVERRIDING SYSTEM VALUE VALUES ('a', '2', 1, 50)`);
  await expect.poll((await collect(q, { concurrency: 1 })).bodies).toEqual(range(3));
});
