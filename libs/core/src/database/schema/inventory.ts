// What the migrations create, read from their own SQL, so that no second list can fall behind.
import { MIGRATIONS } from './migrations/all.js';
import type { Migration } from './migrations/index.js';

type Kind = 'TABLE' | 'FUNCTION' | 'SEQUENCE';

/** A statement that begins a line, through its semicolon. Those in comments and functions' bodies don't end it. */
const STATEMENT = /^(?:CREATE|ALTER|REVOKE) (?:\$\$[^]*?\$\$|--.*|[^;])*;/gm;
const SCHEMA = '"<schema>"';

const parsed = new Map<Migration, string[]>();

function statementsOf(migration: Migration): string[] {
  if (!parsed.has(migration)) parsed.set(migration, migration.statements(SCHEMA).match(STATEMENT) ?? []);
  return parsed.get(migration) ?? [];
}

/** The name of what a statement is about, if it begins like this. */
function subjectOf(statement: string, beginning: string): string | undefined {
  return new RegExp(String.raw`^(?:${beginning}) ${SCHEMA}\.(\w+)`).exec(statement)?.[1];
}

/** The names of what a migration creates. What it only replaces belongs to an earlier one. */
export function createdBy(migration: Migration, kind: Kind): string[] {
  return statementsOf(migration).flatMap(
    (statement) => subjectOf(statement, `CREATE (?:UNLOGGED )?${kind}`) ?? [],
  );
}

/** All that a schema of this format version has, besides the tables of its streams and consumers. */
export function partsOf(kind: Kind, version: number = MIGRATIONS.length): string[] {
  return MIGRATIONS.slice(0, version).flatMap((migration) => createdBy(migration, kind));
}

function statementsUpTo(version: number): string[] {
  return MIGRATIONS.slice(0, version).flatMap(statementsOf);
}

/** The statements that make these tables and their indexes. */
export function tableDefinitions(names: string[], quotedSchema: string, version: number): string {
  const beginning = String.raw`(?:CREATE (?:UNLOGGED )?|ALTER )TABLE|CREATE (?:UNIQUE )?INDEX \w+\s+ON`;
  return statementsUpTo(version)
    .filter((statement) => names.includes(subjectOf(statement, beginning) ?? ''))
    .join('\n')
    .replaceAll(SCHEMA, quotedSchema);
}

/** The statements that make these functions, and keep them from PUBLIC where the migrations did. */
export function functionDefinitions(names: string[], quotedSchema: string, version: number): string {
  const statements = statementsUpTo(version);
  const closed = names.filter((name) =>
    statements.some((statement) => new RegExp(String.raw`^REVOKE [^]*\.${name}\b`).test(statement)),
  );
  return [
    ...statements.filter((statement) =>
      names.includes(subjectOf(statement, 'CREATE (?:OR REPLACE )?FUNCTION') ?? ''),
    ),
    ...closed.map((name) => `REVOKE ALL ON FUNCTION ${SCHEMA}.${name} FROM PUBLIC;`),
  ]
    .join('\n')
    .replaceAll(SCHEMA, quotedSchema);
}
