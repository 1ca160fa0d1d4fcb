import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { sandbox } from '../support/harness.js';
import { exercise, newDatabase, query } from './support.js';

test.each([
  [`default_transaction_isolation = 'serializable'`],
  [`statement_timeout = '5s'`, `lock_timeout = '2s'`, `idle_in_transaction_session_timeout = '10s'`],
  [`timezone = 'Pacific/Kiritimati'`, `datestyle = 'SQL, DMY'`, `intervalstyle = 'sql_standard'`],
  [`search_path = 'nowhere'`, `bytea_output = 'escape'`, 'extra_float_digits = -10'],
])('everything works in a database with %s', async (...settings) => {
  const { name, url } = await newDatabase();
  for (const setting of settings) await query(url, `ALTER DATABASE ${name} SET ${setting}`);
  const box = sandbox(url);
  await exercise(box, await box.connect());
});

test("the engine's statements are not held to the database's statement_timeout", async () => {
  const { url } = await newDatabase();
  const box = sandbox(url);
  const q = await box.connect({ connection: { connectionString: url, options: '-c statement_timeout=300' } });
  const tx = await box.begin();
  await tx.query(`LOCK ${box.schema}.kanthorq_stream_default`);
  const sending = q.publisher().send({ subject: 'a', body: 1 });
  await tx.query('SELECT pg_sleep(1); COMMIT');
  expect(await sending).toHaveLength(1);
});

test("everything works in an app that replaced pg's global type parsers", async () => {
  for (const type of Object.values(pg.types.builtins)) {
    const original = pg.types.getTypeParser(type);
    pg.types.setTypeParser(type, () => ({ spoiled: true }));
    onTestFinished(() => pg.types.setTypeParser(type, original));
  }
  const box = sandbox();
  expect(await box.query('SELECT 1 AS one')).toEqual([{ one: { spoiled: true } }]);
  await exercise(box, await box.connect());
});

test('the server is told to probe for a client that has vanished, and a long call gets all its time', async () => {
  const box = sandbox();
  const q = await box.connect({ queryTimeout: 1000 });
  await box.query(`
    CREATE TABLE ${box.schema}.noted (idle text);
    CREATE FUNCTION ${box.schema}.note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$ BEGIN
      INSERT INTO ${box.schema}.noted SELECT current_setting('tcp_keepalives_idle') FROM pg_sleep(2);
      RETURN NULL;
    END $$;
    CREATE TRIGGER note AFTER INSERT ON ${box.schema}.kanthorq_stream_default EXECUTE FUNCTION ${box.schema}.note()`);
  await q.publisher().send([0, 1, 2].map(() => ({ subject: 'large', body: Buffer.alloc(6 << 20) })));
  expect(await box.query(`SELECT DISTINCT idle FROM ${box.schema}.noted`)).toEqual([{ idle: '15' }]);
});
