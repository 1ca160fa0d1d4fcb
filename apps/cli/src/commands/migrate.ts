import { Argument, type Command } from 'commander';
import { KanthorQ, migrationSql } from 'nestjs-kanthorq/core';
import { Exit, Failure } from '../exit.js';
import type { Session } from '../session.js';
import { quote } from '../shared.js';

export function addMigrate(program: Command, session: Session): void {
  program
    .command('migrate')
    .description('create or update the schema, or say whether that is needed')
    .addArgument(new Argument('[action]').choices(['up', 'status']).default('up'))
    .option('--sql', 'print the SQL instead of running it; it needs no database')
    .action(async (action: 'up' | 'status', { sql }: { sql?: boolean }) => {
      if (sql) await session.terminal.print(migrationSql({ schema: session.schema }).trimEnd().split('\n'));
      else await (action === 'up' ? up(session) : status(session));
    });
}

async function up(session: Session): Promise<void> {
  const { schema, version, latest, pending } = await KanthorQ.migrationStatus(session.target);
  await session.connect({ migrate: true });
  await session.show({ schema, version: Math.max(version, latest), applied: pending }, () => [
    ...pending.map((migration) => `Applied migration ${migration.version} (${migration.name}).`),
    `The schema ${quote(schema)} is up to date.`,
  ]);
}

async function status(session: Session): Promise<void> {
  const found = await KanthorQ.migrationStatus(session.target);
  const { schema, version, latest, pending, compatible } = found;
  await session.show(found, () => [
    version === 0
      ? `This database has no KanthorQ schema ${quote(schema)}.`
      : `The schema ${quote(schema)} is at version ${version}, and this release at ${latest}.`,
    ...pending.map((migration) => `Pending: migration ${migration.version} (${migration.name}).`),
  ]);
  if (!compatible)
    throw new Failure(
      Exit.schemaNotReady,
      'This release is too old for the schema. Upgrade nestjs-kanthorq.',
    );
  if (pending.length > 0)
    throw new Failure(Exit.schemaNotReady, 'The schema is not ready. Run "kanthorq migrate up".');
}
