import type { StreamRef } from '../../database/schema/stream-registry.js';
import { allOf, now, raw, type Sql, sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import { among } from '../../queue/tasks/find-tasks.js';
import type { Engine } from '../../runtime/engine.js';
import { TABLES_PER_TRANSACTION } from '../ask-each.js';
import type { Batches } from './lease.js';
import { anyReplayed, findNeeded, type MeasuredConsumer, needs, setAside } from './needed-events.js';

export interface AgeingStream {
  ref: StreamRef;
  maxAge: number;
  agedPosition: number;
  revisitPosition: number;
}

const WIDTH = 2000;
/** What was kept may be a store's whole history, so a routine run looks again at only so much of it. */
const REVISITS_PER_RUN = 50;

/** A stretch of the log: from `position`, and up to `limit` at most. `column` notes how far ageing has come. */
interface Window {
  column: string;
  position: number;
  limit: number;
}

interface WindowRow {
  deleted: number;
  /** The next window starts here. */
  reached: number;
}

/** Deletes the old events that no consumer needs, and the rows of the commit log that they leave empty. */
export async function ageEvents(
  engine: Engine,
  stream: AgeingStream,
  consumers: MeasuredConsumer[],
  batches: Batches,
  thorough: boolean,
): Promise<number> {
  let deleted = 0;
  /** Returns how many windows it took. With fewer than `budget`, it went as far as it could. */
  const pass = async (column: string, from: number, limit: number, budget: number): Promise<number> => {
    let windows = 0;
    for (let position = from; windows < budget; windows++) {
      const row = await ageWindow(engine, stream, consumers, batches, { column, position, limit });
      const reached = row?.reached ?? position;
      deleted += row?.deleted ?? 0;
      if (reached <= position) break;
      position = reached;
    }
    return windows;
  };
  const { ref, agedPosition, revisitPosition } = stream;
  // A table that was empty when it was measured has no task for what its consumer had passed by then.
  const passed = consumers.reduce((least, { row }) => Math.min(least, row.position), Number.MAX_SAFE_INTEGER);
  const advanced = await pass('aged_position', agedPosition, passed, Infinity);
  // The second look must gain on the first, or under load it would never come round again.
  const budget = thorough ? Infinity : REVISITS_PER_RUN + 2 * advanced;
  const from = thorough ? 0 : revisitPosition;
  if (
    agedPosition > 0 &&
    (await pass('revisit_position', from, Math.min(agedPosition, passed), budget)) < budget
  ) {
    await batches.run([
      sql`UPDATE ${engine.tables.streams} SET revisit_position = 0 WHERE number = ${raw(ref.number)}`,
    ]);
  }
  return deleted;
}

/**
 * The statement that deletes asks a few consumers itself. With more of them it would run out of locks,
 * so the others are asked first.
 */
async function ageWindow(
  engine: Engine,
  stream: AgeingStream,
  consumers: MeasuredConsumer[],
  batches: Batches,
  window: Window,
): Promise<WindowRow | undefined> {
  const { tables } = engine;
  const { ref } = stream;
  const { column, position } = window;
  const direct = consumers.filter(({ pages }) => pages > 0).slice(0, TABLES_PER_TRANSACTION);
  const others = consumers.filter((consumer) => !direct.includes(consumer));
  const seen = seenEvents(engine, stream, consumers, window);
  const old = sql`seen event WHERE old AND version IS NULL`;

  const conditions = direct.map((consumer) => sql`NOT ${needs(consumer.ref)}`);
  if (others.length > 0) {
    const [{ rows }] = await batches.run<[{ id: string; seq: number }]>([
      sql`WITH ${seen} SELECT id, seq FROM ${old}`,
    ]);
    const needed = await findNeeded(batches, others, rows);
    const unneeded = rows.map(({ seq }) => seq).filter((seq) => !needed.has(seq));
    conditions.unshift(sql`seq = ANY (${unneeded}::bigint[]) AND NOT ${anyReplayed(tables, others)}`);
  }
  const aside = setAside(
    tables,
    consumers,
    sql`(SELECT min(seq) FROM seen)`,
    sql`(SELECT max(seq) FROM seen)`,
  );

  const [{ rows }] = await batches.run<[WindowRow]>([
    sql`
      WITH ${seen}, deleted AS (
        DELETE FROM ${ref.table} WHERE seq = ANY (ARRAY(
          SELECT seq FROM ${old} AND ${allOf(...conditions)} EXCEPT ${aside}))
        RETURNING 1
      )
      UPDATE ${tables.streams}
      -- It stops at the first event that is too young, and comes back to it.
      SET ${raw(column)} = greatest(${position}::bigint, least(
        (SELECT through FROM span), (SELECT min(position) - 1 FROM seen WHERE NOT old AND NOT misdated AND version IS NULL)))
      WHERE number = ${raw(ref.number)}
      RETURNING ${raw(column)} AS reached, (SELECT count(*) FROM deleted) AS deleted`,
    pruneLog(engine, ref, column, position),
  ]);
  return rows[0];
}

/** The CTEs `span` and `seen`: the part of the window that every consumer has read, and its events. */
function seenEvents(
  { tables }: Engine,
  { ref, maxAge }: AgeingStream,
  consumers: MeasuredConsumer[],
  { position, limit }: Window,
): Sql {
  const log = new CommitLog(tables, ref);
  // A consumer that is newer than this run has tasks that it cannot see, so it holds everything back.
  const readByAll = sql`(
    SELECT min(CASE WHEN number = ANY (${consumers.map(({ row }) => row.number)}::integer[]) THEN position ELSE 0 END)
    FROM ${tables.consumers} WHERE stream_id = ${ref.id})`;
  return sql`
    span AS MATERIALIZED (
      SELECT after, least(through, ${limit}::bigint, ${readByAll}) AS through, ${now} AS now
      FROM (${log.span(sql`${position}::bigint`, WIDTH)}) span
    ), seen AS MATERIALIZED (
      SELECT id, seq, version, position, created_at <= now - ${maxAge}::bigint AS old, created_at > now AS misdated
      FROM span, LATERAL (${log.events(sql`span.after`, sql`span.through`)}) event
    )`;
}

/** The last row stays whatever it holds, because it carries the head. */
function pruneLog({ tables }: Engine, stream: StreamRef, column: string, after: number): Sql {
  const number = raw(stream.number);
  return sql`
    DELETE FROM ${tables.commitLog} WHERE ${among(sql`(
      SELECT ctid AS row_id FROM ${tables.commitLog} run
      WHERE stream_number = ${number} AND last_position > ${after}::bigint
        AND last_position <= (SELECT ${raw(column)} FROM ${tables.streams} WHERE number = ${number})
        AND last_position < ${new CommitLog(tables, stream).head}
        AND (SELECT true FROM ${stream.table} WHERE seq BETWEEN run.lo AND run.hi LIMIT 1) IS NULL
    ) empty`)}`;
}
