import { describe, expect, test } from 'vitest';
import { collect, range, setUp } from '../../../../../test/support/harness.js';
import { engineOf } from '../../kanthorq.js';
import { raw, sql } from '../sql.js';
import { metLock } from './failures.js';

/** An engine, and a transaction that has locked the table `held`. The table `free` is not locked. */
async function setUpLock() {
  const { box, q } = await setUp();
  const [held, free] = [raw(`${box.schema}.held`), raw(`${box.schema}.free`)];
  await box.query(`CREATE TABLE ${box.schema}.held (n int); CREATE TABLE ${box.schema}.free (n int)`);
  const tx = await box.begin();
  await tx.query(`LOCK ${box.schema}.held`);
  const isWaitedFor = () =>
    expect
      .poll(
        () =>
          box.query(`SELECT FROM pg_locks WHERE relation = '${box.schema}.held'::regclass AND NOT granted`),
        {
          interval: 5,
        },
      )
      .not.toEqual([]);
  return { box, q, db: engineOf(q).db, tx, held, free, isWaitedFor };
}

describe.each(['caller', 'background'] as const)('the %s share', (share) => {
  test('serves others while hundreds wait for one lock, and then runs each of those once', async () => {
    const { box, q, db, tx, held, free } = await setUpLock();
    const seen = await collect(q);
    let settled = 0;
    const waiters = range(200).map((n) =>
      db
        .transaction([sql`INSERT INTO ${free} VALUES (${n})`, sql`INSERT INTO ${held} VALUES (${n})`], {
          share,
          lockWait: 60_000,
        })
        .finally(() => settled++),
    );
    await db.query(sql`SELECT`, { share });
    await q.publisher().send({ subject: 'a', body: 1 });
    await seen.reach(1);
    expect(settled).toBe(0);

    await tx.query('COMMIT');
    await Promise.all(waiters);
    expect([await box.count('free'), await box.count('held')]).toEqual([200, 200]);
  });
});

test('a transaction that waits holds none of its locks', async () => {
  const { box, db, tx, held, free, isWaitedFor } = await setUpLock();
  const waiting = db.transaction([sql`LOCK ${free}`, sql`TABLE ${held}`], {
    planning: 'fresh',
    lockWait: 60_000,
  });
  await isWaitedFor();
  expect(await box.count('free')).toBe(0);
  await tx.query('COMMIT');
  await waiting;
});

test('what has committed is not repeated when only `after` meets a lock', async () => {
  const { box, db, tx, held, free } = await setUpLock();
  await tx.query(`INSERT INTO ${box.schema}.held VALUES (2)`);
  const waiting = db.transaction([sql`INSERT INTO ${free} VALUES (1) RETURNING n`], {
    after: sql`TABLE ${held}`,
    lockTimeout: 1,
    lockWait: 60_000,
  });
  await expect.poll(() => box.count('free')).toBe(1);
  await tx.query('SELECT pg_sleep(0.05); COMMIT');
  expect(await waiting).toMatchObject([{ rows: [{ n: 1 }] }, { rows: [{ n: 2 }] }]);
  expect(await box.count('free')).toBe(1);
});

test.each([0, 100])('the wait ends after a lockWait of %i', async (lockWait) => {
  const { db, held } = await setUpLock();
  await expect(db.query(sql`TABLE ${held}`, { lockWait, lockTimeout: 5 })).rejects.toSatisfy(metLock);
});

test('closing ends the wait', async () => {
  const { q, db, held, isWaitedFor } = await setUpLock();
  const waiting = db
    .query(sql`TABLE ${held}`, { lockWait: 3_600_000, blocked: true })
    .catch((error) => error);
  await isWaitedFor();
  await q.close();
  expect(await waiting).toMatchObject({ code: 'CLOSED' });
});

test('a statement is prepared only when it comes back', async () => {
  const { q } = await setUp({ connection: { connectionString: process.env.DATABASE_URL, max: 1 } });
  const { db } = engineOf(q);
  for (const n of [1, 2, 2, 3]) await db.query(raw(`SELECT ${n} AS marker`));
  const prepared = await db.read(
    sql`SELECT statement FROM pg_prepared_statements WHERE statement LIKE '%marker'`,
  );
  expect(prepared).toEqual([{ statement: 'SELECT 2 AS marker' }]);
});
