import type { Database } from '../database/database.js';
import { advisoryLock, quoteIdentifier, raw, sql } from '../database/sql.js';
import { KanthorQError } from '../errors.js';
import { check, MAX_TIMER } from '../support/rules.js';
import { type Migration, MIGRATIONS } from './migrations/index.js';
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

const LATEST = MIGRATIONS.length;
const MIN_SERVER_VERSION = 150_000;

/** One statement that applies a migration under a lock, or does nothing if it has been applied. */
function guarded(migration: Migration, schema: string): string {
  const s = quoteIdentifier(schema);
  const [lockKey] = advisoryLock('migrate', schema).compile().values;
  return `DO $migration$ BEGIN
PERFORM pg_advisory_xact_lock('${String(lockKey)}'::bigint);
-- Not IF NOT EXISTS, which asks for the right to create even when there is nothing to do.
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
${migration.statements(s)}
INSERT INTO ${s}.kanthorq_migrations (version, name, compatible_from)
VALUES (${migration.version}, '${migration.name}', ${migration.compatibleFrom});
END $migration$;`;
}

/** SQL that brings a schema up to date, for psql or a TypeORM migration. It is safe to run twice. */
export function migrationSql({ schema = DEFAULT_SCHEMA }: { schema?: string } = {}): string {
  check('The schema', schema, aSchemaName);
  return MIGRATIONS.map((migration) => `${guarded(migration, schema)}\n`).join('\n');
}

export async function readMigrationStatus(db: Database, tables: Tables): Promise<MigrationStatus> {
  const [server] = await db.read<{ version: number; encoding: string; installed: boolean }>(sql`
    SELECT current_setting('server_version_num')::integer AS version, current_setting('server_encoding') AS encoding,
      EXISTS (SELECT FROM pg_tables WHERE schemaname = ${tables.schema} AND tablename = 'kanthorq_migrations') AS installed`);
  if (!server || server.version < MIN_SERVER_VERSION || !['UTF8', 'SQL_ASCII'].includes(server.encoding)) {
    throw new KanthorQError(
      'UNSUPPORTED_DATABASE',
      `KanthorQ needs PostgreSQL 15 or later and a UTF8 database, but this is version ${server?.version} with ${server?.encoding}.`,
    );
  }
  const [applied] = server.installed
    ? await db.read<{ version: number | null; needs: number | null }>(
        sql`SELECT max(version) AS version, max(compatible_from) AS needs FROM ${tables.migrations}`,
      )
    : [];
  const version = applied?.version ?? 0;
  return {
    schema: tables.schema,
    version,
    latest: LATEST,
    pending: MIGRATIONS.slice(version).map((migration) => ({
      version: migration.version,
      name: migration.name,
    })),
    compatible: (applied?.needs ?? 0) <= LATEST,
  };
}

/** Makes sure that this release can use the schema. When nothing is pending, it runs no DDL. */
export async function prepareSchema(db: Database, tables: Tables, migrate: boolean): Promise<void> {
  const { schema, version, pending, compatible } = await readMigrationStatus(db, tables);
  if (!compatible) {
    throw new KanthorQError(
      'SCHEMA_TOO_NEW',
      `The schema "${schema}" has format version ${version}, and this release knows only up to ${LATEST}. Upgrade nestjs-kanthorq.`,
    );
  }
  if (pending.length === 0) return;
  if (!migrate) {
    throw new KanthorQError(
      'SCHEMA_OUTDATED',
      `The schema "${schema}" has format version ${version}, and this release needs ${LATEST}. ` +
        'Run "kanthorq migrate up", or start with migrate: true.',
    );
  }
  for (const migration of MIGRATIONS.slice(version)) {
    await db.query(raw(guarded(migration, schema)), {
      planning: 'fresh',
      timeout: MAX_TIMER,
      repeatable: true,
    });
  }
}
