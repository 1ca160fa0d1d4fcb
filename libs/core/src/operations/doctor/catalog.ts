import { partsOf } from '../../database/schema/inventory.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';

export interface CatalogStream extends StreamRef {
  exists: boolean;
  /** As in pg_trigger: 'A' fires always, 'O' not in a replica's session, and the others miss ordinary inserts. */
  trigger: 'A' | 'O' | 'D' | 'R' | null;
  /** Whether all of its triggers fire always. */
  guarded: boolean;
}

export interface CatalogConsumer {
  name: string;
  number: number;
  stream: string;
  tableName: string;
  exists: boolean;
}

/** The registries beside what PostgreSQL really has. */
export interface Catalog {
  streams: CatalogStream[];
  consumers: CatalogConsumer[];
  /** Tables of streams ('s') and consumers ('c') that no registry names. */
  strays: { tableName: string; kind: 's' | 'c'; number: number }[];
  sequences: string[];
  functions: string[];
  /** False on a standby, and for a role that may only look. */
  mayRepair: boolean;
}

/** One snapshot, so that a consumer that is being made or deleted is seen whole. It locks none of their tables. */
export async function readCatalog({ db, tables }: Engine): Promise<Catalog> {
  const [row] = await db.read<Catalog>(sql`
    WITH home AS (SELECT oid FROM pg_namespace WHERE nspname = ${tables.schema}),
    relation AS MATERIALIZED (
      SELECT oid, relname::text COLLATE "C" AS relname, relkind FROM pg_class
      WHERE relnamespace = (SELECT oid FROM home) AND starts_with(relname, 'kanthorq_')
    ), routine AS (SELECT oid, proname FROM pg_proc WHERE pronamespace = (SELECT oid FROM home))
    SELECT (
      SELECT coalesce(json_agg(stream ORDER BY name), '[]') FROM (
        SELECT id, name, number, table_name AS "tableName", oid IS NOT NULL AS exists,
          (SELECT tgenabled FROM pg_trigger WHERE tgrelid = relation.oid AND tgname = 'kanthorq_note_arrivals') AS trigger,
          (SELECT count(*) = 3 FROM pg_trigger WHERE tgrelid = relation.oid AND tgenabled = 'A'
            AND tgname IN ('kanthorq_note_arrivals', 'kanthorq_note_numbers', 'kanthorq_keep_numbers')) AS guarded
        FROM ${tables.streams} LEFT JOIN relation ON relname = table_name) stream
    ) AS streams, (
      SELECT coalesce(json_agg(consumer ORDER BY name), '[]') FROM (
        SELECT name, number, stream_name AS stream, table_name AS "tableName",
          table_name COLLATE "C" IN (SELECT relname FROM relation) AS exists
        FROM ${tables.consumers}) consumer
    ) AS consumers, (
      SELECT coalesce(json_agg(stray), '[]') FROM (
        SELECT (SELECT relname FROM pg_index JOIN pg_class ON pg_class.oid = indrelid WHERE indexrelid = key.oid) AS "tableName",
          substr(relname, 10, 1) AS kind, substring(relname FROM '[0-9]+')::integer AS number
        FROM relation key WHERE relname ~ '^kanthorq_[sc][0-9]+_pkey$' AND relname NOT IN (
          SELECT format('kanthorq_s%s_pkey', number) FROM ${tables.streams}
          UNION ALL SELECT format('kanthorq_c%s_pkey', number) FROM ${tables.consumers})) stray
    ) AS strays,
    to_json(ARRAY(SELECT relname FROM relation WHERE relkind = 'S' ORDER BY 1)) AS sequences,
    to_json(ARRAY(SELECT proname FROM routine WHERE proname = ANY (${partsOf('FUNCTION')}::name[]))) AS functions,
    NOT current_setting('transaction_read_only')::boolean AND EXISTS (
      SELECT FROM routine WHERE proname = 'kanthorq_set_triggers' AND has_function_privilege(oid, 'EXECUTE')) AS "mayRepair"`);
  const catalog = row as Catalog;
  for (const stream of catalog.streams) stream.table = tables.named(stream.tableName);
  return catalog;
}
