import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { migrationSql } from 'nestjs-kanthorq/core';
import { expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, sandbox } from '../support/harness.js';
import { exercise, query } from './support.js';

async function newRole() {
  const role = `role_${randomUUID().replaceAll('-', '')}`;
  await query(databaseUrl, `CREATE ROLE ${role} LOGIN PASSWORD 'test'`);
  onTestFinished(() => query(databaseUrl, `DROP OWNED BY ${role}; DROP ROLE ${role}`).then(() => {}));
  const connection = Object.assign(new URL(databaseUrl), { username: role, password: 'test' }).href;
  return { role, connection };
}

/** A schema that an owner has migrated, and a role with no rights yet. */
async function setUp() {
  const app = await newRole();
  const box = sandbox();
  return { box, owner: await box.connect(), ...app };
}

test('what an upgrade adds has the owner and the grants of what was there, whoever migrates', async () => {
  const [owner, app, reader] = [await newRole(), await newRole(), await newRole()];
  const box = sandbox();
  const { schema } = box;
  await box.query(`CREATE SCHEMA ${schema} AUTHORIZATION ${owner.role}`);
  const [, versionOne] = migrationSql(box).split(/(?<=END \$migration\$;)/);
  await query(
    owner.connection,
    `${versionOne}
     GRANT USAGE ON SCHEMA ${schema} TO ${app.role}, ${reader.role};
     GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${app.role};
     GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA ${schema} TO ${app.role};
     GRANT SELECT ON ALL TABLES IN SCHEMA ${schema} TO ${reader.role};
     GRANT SELECT ON ALL SEQUENCES IN SCHEMA ${schema} TO ${reader.role}`,
  );
  const rights = () =>
    box.query(
      `SELECT relkind::text AS kind, relowner AS owner, ARRAY(SELECT unnest(relacl)::text ORDER BY 1) AS acl
       FROM pg_class WHERE relnamespace = $1::regnamespace AND relkind IN ('r', 'S')
       UNION SELECT 'f', proowner, ARRAY[has_function_privilege($2, oid, 'EXECUTE')::text]
       FROM pg_proc WHERE pronamespace = $1::regnamespace ORDER BY 1`,
      [schema, app.role],
    );
  const before = await rights();
  expect(before).toHaveLength(3);
  await box.query(migrationSql(box));
  expect(await rights()).toEqual(before);
  await exercise(box, await box.connect({ connection: app.connection, migrate: false }));
});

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
