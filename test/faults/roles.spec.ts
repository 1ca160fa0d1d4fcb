import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, sandbox } from '../support/harness.js';
import { exercise, query } from './support.js';

/** A schema that an owner has migrated, and a role with no rights yet. */
async function setUp() {
  const role = `role_${randomUUID().replaceAll('-', '')}`;
  await query(databaseUrl, `CREATE ROLE ${role} LOGIN PASSWORD 'test'`);
  onTestFinished(() => query(databaseUrl, `DROP OWNED BY ${role}; DROP ROLE ${role}`).then(() => {}));
  const box = sandbox();
  const owner = await box.connect();
  const connection = Object.assign(new URL(databaseUrl), { username: role, password: 'test' }).href;
  return { box, owner, role, connection };
}

test('with the grants in the manual, a role without DDL rights can do everything, new consumers included', async () => {
  const { box, role, connection } = await setUp();
  const manual = fs.readFileSync(new URL('../../docs/operations.md', import.meta.url), 'utf8');
  const grants = /```sql\n(GRANT[^`]+)```/.exec(manual)![1]!;
  await box.query(
    grants.replaceAll('SCHEMA kanthorq', `SCHEMA ${box.schema}`).replaceAll('TO app', `TO ${role}`),
  );
  await expect(query(connection, `CREATE TABLE ${box.schema}.mine ()`)).rejects.toThrow(/permission denied/);

  const client = async () => {
    const opened = await box.client();
    await opened.query(`SET ROLE ${role}`);
    return opened;
  };
  await exercise({ ...box, client }, await box.connect({ connection }));
});

test('a role that publishes in SQL needs only USAGE and INSERT', async () => {
  const { box, owner, role, connection } = await setUp();
  const stream = `${box.schema}.kanthorq_stream_default`;
  await box.query(`GRANT USAGE ON SCHEMA ${box.schema} TO ${role}; GRANT INSERT ON ${stream} TO ${role}`);
  await query(connection, `INSERT INTO ${stream} (subject, body) VALUES ('a', '7')`);
  await expect.poll((await collect(owner)).bodies).toEqual([7]);
});

test('a role without the grants can do nothing, even if it may see the schema', async () => {
  const { box, role, connection } = await setUp();
  await expect(box.connect({ connection })).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await box.query(`GRANT USAGE ON SCHEMA ${box.schema} TO ${role}`);
  await expect(box.connect({ connection })).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  const allowed = await box.query(
    `SELECT relname FROM pg_class WHERE relnamespace = $1::regnamespace AND relkind = 'r'
       AND has_table_privilege($2, oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE')
     UNION ALL
     SELECT proname FROM pg_proc WHERE pronamespace = $1::regnamespace AND prosecdef AND has_function_privilege($2, oid, 'EXECUTE')`,
    [box.schema, role],
  );
  expect(allowed).toEqual([]);
});
