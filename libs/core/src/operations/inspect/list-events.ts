import { matchesFilter } from '../../database/matches-filter.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { allOf, raw, type Sql, sql } from '../../database/sql.js';
import { aKey } from '../../events/event.js';
import { someFilters, SubjectFilter } from '../../events/subject.js';
import type { StoredEvent } from '../../log/read-events.js';
import type { Engine } from '../../runtime/engine.js';
import { type Rule, wholeNumber } from '../../support/rules.js';

/** An event without its body and metadata, which `getEvent` has. */
export interface EventSummary extends Pick<
  StoredEvent,
  'id' | 'subject' | 'key' | 'seq' | 'version' | 'format' | 'createdAt' | 'deliverAt'
> {
  /** The bytes of its body, as stored. */
  size: number;
  /** The first 200 bytes of its body as text, if the format is `json`. */
  preview: string | undefined;
}

export interface PageOptions {
  /** The `cursor` of the page before. */
  cursor?: number;
  /** Default 50, and 1,000 at most. */
  limit?: number;
}

export interface ListEventsOptions extends PageOptions {
  subjects?: string | readonly string[];
  key?: string;
}

export interface EventPage {
  events: EventSummary[];
  /** Where to go on from, or undefined at the end. A page may be short, even empty, and still have one. */
  cursor: number | undefined;
}

export const aPageLimit: Rule = wholeNumber(1, 1000);
export const DEFAULT_PAGE_LIMIT = 50;

export const PAGE_RULES: Record<keyof PageOptions, Rule> = {
  cursor: wholeNumber(0, Number.MAX_SAFE_INTEGER),
  limit: aPageLimit,
};

export const LIST_EVENTS_RULES: Record<keyof ListEventsOptions, Rule> = {
  ...PAGE_RULES,
  subjects: someFilters,
  key: aKey,
};

/** The most events that one call looks at. */
export const SCAN_LIMIT = 50_000;
const PREVIEW_BYTES = 200;

interface SummaryRow {
  id: string;
  subject: string;
  key: string | null;
  seq: number;
  version: number | null;
  body_format: string;
  created_at: number;
  deliver_at: number | null;
  size: number;
  preview: string | null;
}

/** The `size` of the body of `event`, and its start as a `preview` for `decodePreview`. */
export const previewColumns: Sql = raw(`
  octet_length(event.body) AS size,
  CASE WHEN event.body_format = 'json' THEN encode(substring(event.body FOR ${PREVIEW_BYTES}), 'base64') END AS preview`);

const summaryColumns = sql`
  event.id, event.subject, event.key, event.seq, event.version, event.body_format, event.created_at, event.deliver_at,
  ${previewColumns}`;

export async function listEvents(
  { db }: Engine,
  { table }: StreamRef,
  { subjects = '>', key, cursor = Number.MAX_SAFE_INTEGER, limit = DEFAULT_PAGE_LIMIT }: ListEventsOptions,
): Promise<EventPage> {
  // The index on keys is not in order of seq. So the events of a key are sorted, unless they are too many.
  const ofKey = sql`SELECT seq, subject, key FROM ${table} WHERE key = ${key} LIMIT ${raw(SCAN_LIMIT)}`;
  const [counted] =
    key === undefined
      ? []
      : await db.read<{ count: number }>(sql`SELECT count(*) FROM (${ofKey}) event`, { planning: 'cached' });
  const source: Sql = counted && counted.count < SCAN_LIMIT ? sql`(${ofKey})` : table;
  const wanted = allOf(
    matchesFilter(new SubjectFilter(subjects), sql`subject`),
    key !== undefined && sql`key = ${key}`,
  );

  // The last event looked at comes back too, wanted or not, because the next call goes on from it.
  const rows = await db.read<SummaryRow & { wanted: boolean | null; last: boolean }>(
    sql`
      SELECT ${summaryColumns}, found.wanted, found.last
      FROM (
        SELECT * FROM (
          SELECT seq, ${wanted} AS wanted, row_number() OVER (ORDER BY seq DESC) = ${raw(SCAN_LIMIT)} AS last
          FROM ${source} event WHERE seq < ${cursor}::bigint ORDER BY seq DESC LIMIT ${raw(SCAN_LIMIT)}
        ) scanned WHERE wanted OR last ORDER BY seq DESC LIMIT ${limit + 1}::integer
      ) found, LATERAL (SELECT * FROM ${table} WHERE seq = found.seq OFFSET 0) event
      ORDER BY found.seq DESC`,
    { planning: 'cached' },
  );
  const page = rows.slice(0, limit);
  const end = page.at(-1);
  return {
    events: page.filter((row) => row.wanted).map(toSummary),
    cursor: rows.length > limit || end?.last ? end?.seq : undefined,
  };
}

export async function listEntityHistory(
  { db }: Engine,
  { table }: StreamRef,
  key: string,
  { cursor = Number.MAX_SAFE_INTEGER, limit = DEFAULT_PAGE_LIMIT }: PageOptions,
): Promise<EventPage> {
  const rows = await db.read<SummaryRow>(
    sql`
      SELECT ${summaryColumns} FROM ${table} event WHERE key = ${key} AND version < ${cursor}::bigint
      ORDER BY version DESC LIMIT ${limit + 1}::integer`,
    { planning: 'cached' },
  );
  const events = rows.slice(0, limit).map(toSummary);
  return { events, cursor: rows.length > limit ? events.at(-1)?.version : undefined };
}

function toSummary(row: SummaryRow): EventSummary {
  return {
    id: row.id,
    subject: row.subject,
    key: row.key ?? undefined,
    seq: row.seq,
    version: row.version ?? undefined,
    format: row.body_format,
    createdAt: row.created_at,
    deliverAt: row.deliver_at ?? undefined,
    size: row.size,
    preview: decodePreview(row.preview),
  };
}

/** As a stream, so that a character cut in half is left out. */
export function decodePreview(preview: string | null): string | undefined {
  if (preview === null) return undefined;
  return new TextDecoder().decode(Buffer.from(preview, 'base64'), { stream: true });
}
