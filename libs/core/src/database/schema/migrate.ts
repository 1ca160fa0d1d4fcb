import { KanthorQError } from '../../support/errors.js';
import { check, MAX_TIMER } from '../../support/rules.js';
import type { Database } from '../connections/database.js';
import { sqlState } from '../connections/failures.js';
import { advisoryLock, quoteIdentifier, raw, sql } from '../sql.js';
import { clearRemains, nameList, TABLES_MISSING } from './clear-remains.js';
import { createdBy, partsOf } from './inventory.js';
import { MIGRATIONS } from './migrations/all.js';
import type { Migration } from './migrations/index.js';
import { aSchemaName, DEFAULT_SCHEMA, type Tables } from './tables.js';

export interface MigrationStatus {
  schema: string;
  /** The format version in the database; 0 before the first migration. */
  version: number;
  /** The format version that this release writes. */
  latest: number;
  pending: { version: number; name: string }[];
  /** False if a later release has changed the schema in a way that this one cannot use. */
  compatible: boolean;
}

export interface SchemaState {
  status: MigrationStatus;
  /** The tables that a schema of its version should have, and has not. */
  missing: string[];
  /** Whether anything shows that it was once installed. */
  remains: boolean;
}

const LATEST = MIGRATIONS.length;
const MIN_SERVER_VERSION = 150_000;

/** One statement that runs PL/pgSQL while nothing else changes the schema. */
export function underLock(schema: string, statements: string): string {
  const [lockKey] = advisoryLock('migrate', schema).compile().values;
  return `DO $migration$ BEGIN
PERFORM pg_advisory_xact_lock('${String(lockKey)}'::bigint);
${statements}
END $migration$;`;
}

/** One statement that applies a migration under a lock, or does nothing if it has been applied. */
function guarded(migration: Migration, schema: string): string {
  const s = quoteIdentifier(schema);
  return underLock(
    schema,
    `-- Not IF NOT EXISTS, which asks for the right to create even when there is nothing to do.
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN
  CREATE SCHEMA ${s};
END IF;
IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}' AND tablename = 'kanthorq_migrations') THEN
  CREATE TABLE ${s}.kanthorq_migrations (
    version integer PRIMARY KEY,
    name text NOT NULL,
    compatible_from integer NOT NULL,
    applied_at bigint NOT NULL DEFAULT floor(date_part('epoch', statement_timestamp()) * 1000)
  );
END IF;
IF EXISTS (SELECT FROM ${s}.kanthorq_migrations WHERE version = ${migration.version}) THEN
  RETURN;
END IF;
-- If its tables are there, only the record of it has been wiped.
IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}' AND tablename = ANY (${nameList(createdBy(migration, 'TABLE'))})) THEN
${migration.statements(s)}
END IF;
INSERT INTO ${s}.kanthorq_migrations (version, name, compatible_from)
VALUES (${migration.version}, '${migration.name}', ${migration.compatibleFrom});`,
  );
}

function steps(schema: string): string[] {
  return [
    underLock(schema, clearRemains(schema)),
    ...MIGRATIONS.map((migration) => guarded(migration, schema)),
  ];
}

/** SQL that brings a schema up to date, for psql or a TypeORM migration. It is safe to run twice. */
export function migrationSql({ schema = DEFAULT_SCHEMA }: { schema?: string } = {}): string {
  check('The schema', schema, aSchemaName);
  return steps(schema)
    .map((step) => `${step}\n`)
    .join('\n');
}

export async function readMigrationStatus(db: Database, tables: Tables): Promise<MigrationStatus> {
  return (await readSchema(db, tables)).status;
}

export async function readSchema(db: Database, tables: Tables): Promise<SchemaState> {
  const [server] = await db.read<{
    version: number;
    encoding: string;
    installed: boolean;
    remains: boolean;
  }>(sql`
    SELECT current_setting('server_version_num')::integer AS version, current_setting('server_encoding') AS encoding,
      EXISTS (SELECT FROM pg_tables WHERE schemaname = ${tables.schema} AND tablename = 'kanthorq_migrations') AS installed,
      EXISTS (SELECT FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
        WHERE nspname = ${tables.schema} AND proname = 'kanthorq_sequence') AS remains`);
  if (!server || server.version < MIN_SERVER_VERSION || !['UTF8', 'SQL_ASCII'].includes(server.encoding)) {
    throw new KanthorQError(
      'UNSUPPORTED_DATABASE',
      `KanthorQ needs PostgreSQL 15 or later and a UTF8 database, but this is version ${server?.version} with ${server?.encoding}.`,
    );
  }
  const [applied] = server.installed
    ? await db.read<{ version: number | null; needs: number | null; present: string[] }>(sql`
        SELECT max(version) AS version, max(compatible_from) AS needs, to_json(ARRAY(
          SELECT tablename FROM pg_tables WHERE schemaname = ${tables.schema} AND tablename = ANY (${partsOf('TABLE')}::name[]))) AS present
        FROM ${tables.migrations}`)
    : [];
  const version = applied?.version ?? 0;
  // A later release may have retired a table.
  const expected = version > LATEST ? [] : partsOf('TABLE', version);
  const status = {
    schema: tables.schema,
    version,
    latest: LATEST,
    pending: MIGRATIONS.slice(version).map((migration) => ({
      version: migration.version,
      name: migration.name,
    })),
    compatible: (applied?.needs ?? 0) <= LATEST,
  };
  return {
    status,
    remains: server.remains,
    missing: expected.filter((name) => !applied?.present.includes(name)),
  };
}

/** Makes sure that this release can use the schema. When nothing is pending, it runs no DDL. */
export async function prepareSchema(db: Database, tables: Tables, migrate: boolean): Promise<void> {
  const { status, missing } = await readSchema(db, tables);
  const { schema, version, pending, compatible } = status;
  if (!compatible) {
    throw new KanthorQError(
      'SCHEMA_TOO_NEW',
      `The schema "${schema}" has format version ${version}, and this release knows only up to ${LATEST}. Upgrade nestjs-kanthorq.`,
    );
  }
  if (pending.length === 0 && missing.length === 0) return;
  if (!migrate && missing.length > 0) {
    throw new KanthorQError(
      'SCHEMA_DAMAGED',
      `The schema "${schema}" has lost tables (${missing.join(', ')}). Restore it from a backup, or run "kanthorq doctor --repair" as its owner.`,
    );
  }
  if (!migrate) {
    throw new KanthorQError(
      'SCHEMA_OUTDATED',
      `The schema "${schema}" has format version ${version}, and this release needs ${LATEST}. ` +
        'Run "kanthorq migrate up", or start with migrate: true.',
    );
  }
  try {
    for (const step of steps(schema))
      await db.query(raw(step), { planning: 'fresh', timeout: MAX_TIMER, repeatable: true });
  } catch (error) {
    if (sqlState(error) !== TABLES_MISSING) throw error;
    const { cause } = error as { cause: Error };
    throw new KanthorQError('SCHEMA_DAMAGED', cause.message, { cause });
  }
}
