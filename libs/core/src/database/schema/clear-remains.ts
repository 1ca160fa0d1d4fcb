import { quoteIdentifier } from '../sql.js';
import { createdBy, partsOf } from './inventory.js';
import { MIGRATIONS } from './migrations/all.js';

/** What `clearRemains` raises when it will not. */
export const TABLES_MISSING = 'KQ001';

export function nameList(names: string[]): string {
  return `'{${names.join(',')}}'::name[]`;
}

/**
 * PL/pgSQL for a schema that has lost tables, as after TypeORM's `dropSchema`, which leaves the functions.
 * If what remains holds no row, it is dropped, so that the migrations can start over.
 */
export function clearRemains(schema: string): string {
  const s = quoteIdentifier(schema);
  const expectations = MIGRATIONS.map(
    (migration) =>
      `(${migration.version}, ${nameList(createdBy(migration, 'TABLE'))}, ${nameList(createdBy(migration, 'FUNCTION'))})`,
  );
  return `DECLARE
  home CONSTANT oid := to_regnamespace('${s}');
  tables CONSTANT name[] := ARRAY(SELECT relname FROM pg_class WHERE relnamespace = home AND relkind = 'r');
  functions CONSTANT name[] := ARRAY(SELECT proname FROM pg_proc WHERE pronamespace = home);
  recorded integer := 0;
  ours name[];
  missing text;
  remains text[];
  remainder text;
  used boolean;
BEGIN
  IF 'kanthorq_migrations' = ANY (tables) THEN
    SELECT coalesce(max(version), 0) INTO recorded FROM ${s}.kanthorq_migrations;
  END IF;
  SELECT string_agg(name, ', ') INTO missing
  FROM (VALUES
    ${expectations.join(',\n    ')}
  ) migration (version, its_tables, its_functions), unnest(its_tables) name
  WHERE (version <= recorded OR its_tables && tables OR its_functions && functions) AND name <> ALL (tables);
  IF missing IS NULL OR recorded > ${MIGRATIONS.length} THEN
    RETURN;
  END IF;

  ours := ${nameList(partsOf('TABLE'))};
  remains := ARRAY(
    SELECT format('${s}.%I', relname) FROM pg_class WHERE relnamespace = home AND relkind = 'r' AND (relname = ANY (ours)
      OR oid IN (SELECT conrelid FROM pg_constraint WHERE connamespace = home AND conname ~ '^kanthorq_[sc][0-9]+_pkey$')));
  FOREACH remainder IN ARRAY remains LOOP
    EXECUTE format('LOCK TABLE %s IN SHARE MODE', remainder);
    EXECUTE format('SELECT EXISTS (SELECT FROM %s)', remainder) INTO used;
    IF used THEN
      RAISE 'The schema ${s} has lost tables (%), and others still hold data. Restore it from a backup, or run "kanthorq doctor --repair" to make them anew, empty.',
        missing USING ERRCODE = '${TABLES_MISSING}';
    END IF;
  END LOOP;

  EXECUTE 'DROP TABLE IF EXISTS ' || array_to_string(remains || '${s}.kanthorq_migrations'::text, ', ');
  FOR remainder IN
    SELECT oid::regprocedure FROM pg_proc WHERE pronamespace = home AND proname = ANY (${nameList(partsOf('FUNCTION'))})
  LOOP
    EXECUTE 'DROP FUNCTION ' || remainder;
  END LOOP;
  DROP SEQUENCE IF EXISTS ${partsOf('SEQUENCE')
    .map((name) => `${s}.${name}`)
    .join(', ')};
END;`;
}
