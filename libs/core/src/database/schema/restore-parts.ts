// Makes anew what has been dropped from a schema that still holds data.
import { MAX_TIMER } from '../../support/rules.js';
import type { Database } from '../connections/database.js';
import { hasCode } from '../connections/failures.js';
import { quoteIdentifier, raw, sql } from '../sql.js';
import { createdBy, functionDefinitions, partsOf, tableDefinitions } from './inventory.js';
import { prepareSchema, readSchema, underLock } from './migrate.js';
import { MIGRATIONS } from './migrations/all.js';
import { withGrants } from './migrations/0002-operations/grants.js';
import type { Tables } from './tables.js';

export async function restoreTables(db: Database, tables: Tables): Promise<void> {
  try {
    return await prepareSchema(db, tables, true);
  } catch (error) {
    if (!hasCode(error, 'SCHEMA_DAMAGED')) throw error;
  }
  const rows = await db.read<{ name: string }>(
    sql`SELECT tablename AS name FROM pg_tables WHERE schemaname = ${tables.schema}`,
  );
  const present = new Set(rows.map(({ name }) => name));
  // The record of the migrations may be gone too.
  const version = Math.max(
    (await readSchema(db, tables)).status.version,
    MIGRATIONS.findLastIndex((migration) => createdBy(migration, 'TABLE').some((name) => present.has(name))) +
      1,
    1,
  );
  const missing = partsOf('TABLE', version).filter((name) => !present.has(name));
  await create(db, tables, tableDefinitions(missing, quoteIdentifier(tables.schema), version));
  await prepareSchema(db, tables, true);
}

export function restoreFunctions(
  db: Database,
  tables: Tables,
  names: string[],
  version: number,
): Promise<void> {
  return create(db, tables, functionDefinitions(names, quoteIdentifier(tables.schema), version));
}

async function create(db: Database, { schema }: Tables, definitions: string): Promise<void> {
  await db.query(raw(underLock(schema, withGrants(quoteIdentifier(schema), definitions))), {
    planning: 'fresh',
    timeout: MAX_TIMER,
  });
}
