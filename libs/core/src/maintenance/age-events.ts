import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { allOf, now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { CommitLog } from '../streams/commit-log.js';
import type { StreamRef } from '../streams/stream-registry.js';
import { among } from '../tasks/find-tasks.js';
import { CANCELLED, COMPLETED } from '../tasks/task.js';
import type { Batches } from './lease.js';

export interface AgeingStream {
  ref: StreamRef;
  maxAge: number;
  agedPosition: number;
  revisitPosition: number;
}

const WIDTH = 2000;
/** What was kept may be a store's whole history, so a routine run looks again at only so much of it. */
const REVISITS_PER_RUN = 50;

interface WindowRow {
  deleted: number;
  /** The next window starts here. */
  reached: number;
}

/** Deletes the old events that no consumer needs, and the rows of the commit log that they leave empty. */
export async function ageEvents(
  engine: Engine,
  stream: AgeingStream,
  consumers: ConsumerRef[],
  batches: Batches,
  thorough: boolean,
): Promise<number> {
  let deleted = 0;
  /** Returns how many windows it took. With fewer than `budget`, it went as far as it could. */
  const pass = async (column: string, from: number, limit: number, budget: number): Promise<number> => {
    let windows = 0;
    for (let position = from; windows < budget; windows++) {
      const statements = [
        ageWindow(engine, stream, consumers, { column, position, limit }),
        pruneLog(engine, stream.ref, column, position),
      ];
      const [{ rows }] = await batches.run<[WindowRow]>(statements);
      const reached = rows[0]?.reached ?? position;
      deleted += rows[0]?.deleted ?? 0;
      if (reached <= position) break;
      position = reached;
    }
    return windows;
  };
  const { ref, agedPosition, revisitPosition } = stream;
  const advanced = await pass('aged_position', agedPosition, Number.MAX_SAFE_INTEGER, Infinity);
  // The second look must gain on the first, or under load it would never come round again.
  const budget = thorough ? Infinity : REVISITS_PER_RUN + 2 * advanced;
  const from = thorough ? 0 : revisitPosition;
  if (agedPosition > 0 && (await pass('revisit_position', from, agedPosition, budget)) < budget) {
    await batches.run([
      sql`UPDATE ${engine.tables.streams} SET revisit_position = 0 WHERE number = ${raw(ref.number)}`,
    ]);
  }
  return deleted;
}

/** Whether the consumer has a task for `event` that may yet run, or that blocks a key. */
function needs(consumer: ConsumerRef): Sql {
  return sql`coalesce((
    SELECT state NOT IN (${COMPLETED}, ${CANCELLED}) OR key_turn IS NOT NULL FROM ${consumer.table} WHERE event_id = event.id
  ), false)`;
}

function ageWindow(
  { tables }: Engine,
  { ref, maxAge }: AgeingStream,
  consumers: ConsumerRef[],
  { column, position, limit }: { column: string; position: number; limit: number },
): Sql {
  const log = new CommitLog(tables, ref);
  const start = sql`${position}::bigint`;
  // A consumer that is newer than this run has tasks that it cannot see, so it holds everything back.
  const readByAll = sql`(
    SELECT min(CASE WHEN number = ANY (${consumers.map(({ number }) => number)}::integer[]) THEN position ELSE 0 END)
    FROM ${tables.consumers} WHERE stream_id = ${ref.id})`;
  const unneeded = allOf(...consumers.map((consumer) => sql`NOT ${needs(consumer)}`));
  return sql`
    WITH span AS MATERIALIZED (
      SELECT after, least(through, ${limit}::bigint, ${readByAll}) AS through, ${now} AS now
      FROM (${log.span(start, WIDTH)}) span
    ), seen AS MATERIALIZED (
      SELECT id, seq, version, position, created_at <= now - ${maxAge}::bigint AS old, created_at > now AS misdated
      FROM span, LATERAL (${log.events(sql`span.after`, sql`span.through`)}) event
    ), deleted AS (
      DELETE FROM ${ref.table} WHERE seq = ANY (ARRAY(SELECT seq FROM seen event WHERE old AND version IS NULL AND ${unneeded}))
      RETURNING 1
    )
    UPDATE ${tables.streams}
    -- It stops at the first event that is too young, and comes back to it.
    SET ${raw(column)} = greatest(${start}, least(
      (SELECT through FROM span), (SELECT min(position) - 1 FROM seen WHERE NOT old AND NOT misdated AND version IS NULL)))
    WHERE number = ${raw(ref.number)}
    RETURNING ${raw(column)} AS reached, (SELECT count(*) FROM deleted) AS deleted`;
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
