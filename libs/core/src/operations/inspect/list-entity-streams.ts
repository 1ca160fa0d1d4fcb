import type { StreamRef } from '../../database/schema/stream-registry.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import { aKey } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import type { Rule } from '../../support/rules.js';
import { aPageLimit, DEFAULT_PAGE_LIMIT } from './list-events.js';

/** The history of one key in a store, by its latest message. */
export interface EntityStreamSummary {
  key: string;
  version: number;
  subject: string;
  updatedAt: number;
}

export interface ListEntityStreamsOptions {
  /** Only keys that start with this. */
  prefix?: string;
  /** The `cursor` of the page before. */
  cursor?: string;
  /** Default 50, and 1,000 at most. */
  limit?: number;
}

export interface EntityStreamPage {
  entityStreams: EntityStreamSummary[];
  /** Where to go on from, or undefined at the end. A page may be short, even empty, and still have one. */
  cursor: string | undefined;
}

export const LIST_ENTITY_STREAMS_RULES: Record<keyof ListEntityStreamsOptions, Rule> = {
  prefix: aKey,
  cursor: aKey,
  limit: aPageLimit,
};

/** The most keys that one call looks at. Those of events from `send` have no versions, and are passed over. */
export const KEY_SCAN_LIMIT = 5000;

type KeyRow = Omit<EntityStreamSummary, 'version'> & { version: number | null; last: boolean };

/** Leaps from key to key in the index, so that the length of a history costs nothing. */
export async function listEntityStreams(
  { db }: Engine,
  { table }: StreamRef,
  { prefix = '', cursor = '', limit = DEFAULT_PAGE_LIMIT }: ListEntityStreamsOptions,
): Promise<EntityStreamPage> {
  const firstKey = (condition: Sql): Sql =>
    sql`(SELECT key FROM ${table} WHERE ${condition} ORDER BY key LIMIT 1)`;
  const rows = await db.read<KeyRow>(
    sql`
      WITH RECURSIVE walk (key, step) AS (
        SELECT ${firstKey(sql`key > ${cursor} AND key >= ${prefix}`)}, 1
        UNION ALL
        SELECT ${firstKey(sql`key > walk.key`)}, step + 1 FROM walk
        WHERE starts_with(walk.key, ${prefix}) AND step < ${raw(KEY_SCAN_LIMIT)}
      )
      SELECT walk.key, latest.*, step = ${raw(KEY_SCAN_LIMIT)} AS last
      FROM walk LEFT JOIN LATERAL (
        SELECT version, subject, created_at AS "updatedAt" FROM ${table}
        WHERE key = walk.key AND version IS NOT NULL ORDER BY version DESC LIMIT 1
      ) latest ON true
      WHERE starts_with(walk.key, ${prefix}) AND (version IS NOT NULL OR step = ${raw(KEY_SCAN_LIMIT)})
      LIMIT ${limit + 1}::integer`,
    { planning: 'cached' },
  );
  const page = rows.slice(0, limit);
  const end = page.at(-1);
  return {
    entityStreams: page.flatMap(({ key, version, subject, updatedAt }) =>
      version === null ? [] : { key, version, subject, updatedAt },
    ),
    cursor: rows.length > limit || end?.last ? end?.key : undefined,
  };
}
