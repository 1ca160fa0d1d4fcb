// Each stored event has exactly one position. These read a stream's whole log, and lock nothing that others need.
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { quote } from '../../support/text.js';
import { counted, type Diagnosis, listed, THOROUGH } from './finding.js';

interface Fault {
  kind: 'none' | 'two';
  count: number;
  first: number;
  last: number;
  stored: boolean;
}

const LAST_SEQ = raw('9223372036854775806');
/** How many events one transaction of a repair looks at. */
const STEP = 250_000;

/** One statement, and so one snapshot: an event, its arrival and its position come and go together. */
function faultyEvents({ tables }: Engine, { number, table }: StreamRef, hasCopies: boolean): Sql {
  const pending = hasCopies
    ? sql`(SELECT int8range(min(lo), max(hi), '[]') FROM ${tables.copies} WHERE stream_number = ${number} HAVING count(*) > 0)`
    : sql`NULL::int8range`;
  return sql`
    WITH run AS (
      SELECT lo, hi, coalesce(max(hi) OVER (ORDER BY lo ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), -${LAST_SEQ}) AS reached
      FROM (
        SELECT lo, hi FROM ${tables.commitLog} WHERE stream_number = ${number}
        UNION ALL SELECT lo, hi FROM ${tables.arrivals} WHERE stream_number = ${number}
        UNION ALL SELECT ${LAST_SEQ}, ${LAST_SEQ}) placed
    ), suspect AS (
      SELECT CASE WHEN lo > reached THEN 'none' ELSE 'two' END AS kind,
        least(lo, reached + 1) AS first, CASE WHEN lo > reached THEN lo - 1 ELSE least(hi, reached) END AS last
      FROM run WHERE lo <> reached + 1
    )
    SELECT kind, seq, version
    FROM suspect, LATERAL (SELECT seq, version FROM ${table} WHERE seq BETWEEN first AND last OFFSET 0) event
    WHERE kind = 'two' OR (${pending} @> seq) IS NOT TRUE`;
}

export async function checkPositions(
  engine: Engine,
  stream: StreamRef,
  hasCopies: boolean,
): Promise<Diagnosis[]> {
  const found: Diagnosis[] = [];
  const faults = sql`
    SELECT kind, count(DISTINCT seq) AS count, min(seq) AS first, max(seq) AS last, bool_or(version IS NOT NULL) AS stored
    FROM (${faultyEvents(engine, stream, hasCopies)}) event GROUP BY kind ORDER BY kind DESC`;
  for (const fault of await engine.db.read<Fault>(faults, THOROUGH)) {
    const samples = await engine.db.read<{ id: string }>(
      sql`SELECT id FROM ${stream.table} WHERE seq IN (${fault.first}, ${fault.last}) ORDER BY seq`,
    );
    const which = `${counted(fault.count, 'event')} of the stream ${quote(stream.name)} (${fault.count > 2 ? 'among them ' : ''}${listed(samples.map(({ id }) => id))})`;
    const have = fault.count === 1 ? 'has' : 'have';
    const common = { stream: stream.name, events: fault.count };
    found.push(
      fault.kind === 'none'
        ? {
            code: 'events-without-position',
            ...common,
            message: `${which} ${have} no position, and will never be delivered.`,
            fix: `Give them positions at the end of the log. Consumers then get them, after younger events.${
              fault.stored ? ' So do projections: rebuild those that depend on the order of versions.' : ''
            }`,
            repair: () => placeLostEvents(engine, stream),
          }
        : {
            code: 'events-with-two-positions',
            ...common,
            message: `${which} ${have} two positions, so consumers get them twice, or stop at them.`,
            fix: `Take the second position away.${
              fault.stored
                ? ' An aggregated stream that has read both keeps both: delete it, and rebuild its projections.'
                : ''
            }`,
            repair: () => dropSecondPositions(engine, stream, fault),
          },
    );
  }
  return found;
}

/**
 * The long search holds no lock, so deliveries go on. Under the lock it is then enough to leave out what has been
 * placed since, by a restore's check or by another repair.
 */
async function placeLostEvents(engine: Engine, stream: StreamRef): Promise<void> {
  const { db, tables, wakeups } = engine;
  const ofStream = sql`stream_number = ${stream.number}`;
  const steps = await db.read<{ seqs: string; head: number }>(
    sql`
      SELECT range_agg(int8range(seq, seq, '[]'))::text AS seqs,
        (SELECT coalesce(max(last_position), 0) FROM ${tables.commitLog} WHERE ${ofStream}) AS head
      FROM (${faultyEvents(engine, stream, true)}) event WHERE kind = 'none' GROUP BY seq / ${raw(STEP)} ORDER BY min(seq)`,
    THOROUGH,
  );
  for (const { seqs, head } of steps) {
    await db.transaction(
      [
        new CommitLog(tables, stream).lock,
        sql`
          INSERT INTO ${tables.arrivals}
          SELECT ${stream.number}::integer, pg_current_xact_id(), lower(run), upper(run) - 1
          FROM unnest(${seqs}::int8multirange - (
            SELECT coalesce(range_agg(int8range(lo, hi, '[]')), '{}') FROM (
              SELECT lo, hi FROM ${tables.commitLog} WHERE ${ofStream} AND last_position > ${head}::bigint
              UNION ALL SELECT lo, hi FROM ${tables.arrivals} WHERE ${ofStream}) since)) run`,
      ],
      THOROUGH,
    );
  }
  await new CommitLog(tables, stream).catchUp(db, THOROUGH);
  wakeups.wake(topics.events(stream));
}

async function dropSecondPositions(engine: Engine, stream: StreamRef, { first, last }: Fault): Promise<void> {
  const { db, tables, wakeups } = engine;
  await new CommitLog(tables, stream).catchUp(db, THOROUGH);
  for (let from: number | null | undefined = first; typeof from === 'number' && from <= last;) {
    const through: number = Math.min(from + STEP - 1, last);
    const [row]: { next: number | null }[] = await db.query(trimLog(engine, stream, from, through), THOROUGH);
    from = row?.next;
  }
  wakeups.wake(topics.events(stream));
}

/**
 * Cuts the surplus positions of these events out of their runs. All others keep their numbers, and readers leap the gaps.
 * An event keeps its first position, unless that was given before the event was made, to an earlier one with its seq.
 */
function trimLog({ tables }: Engine, stream: StreamRef, from: number, through: number): Sql {
  const { number, table } = stream;
  return sql`
    WITH ranked AS (
      SELECT last_position, seq, row_number() OVER (PARTITION BY seq ORDER BY logged_at < created_at, last_position) AS rank
      FROM ${tables.commitLog}, LATERAL (
        SELECT seq, created_at FROM ${table} WHERE seq BETWEEN greatest(lo, ${from}::bigint) AND least(hi, ${through}::bigint) OFFSET 0) event
      WHERE stream_number = ${number} AND hi >= ${from}::bigint AND lo <= ${through}::bigint
    ), cut AS (
      DELETE FROM ${tables.commitLog} run USING (
        SELECT last_position, range_agg(int8range(seq, seq, '[]')) AS seqs FROM ranked WHERE rank > 1 GROUP BY last_position) surplus
      WHERE stream_number = ${number} AND run.last_position = surplus.last_position RETURNING run.*, seqs
    ), kept AS (
      INSERT INTO ${tables.commitLog} (stream_number, last_position, lo, hi, logged_at)
      SELECT stream_number, last_position - (hi - (upper(part) - 1)), lower(part), upper(part) - 1, logged_at
      FROM cut, unnest(int8multirange(int8range(lo, hi, '[]')) - seqs) part
      UNION ALL
      -- The head must not move back, so a run of no event holds its place.
      SELECT stream_number, last_position, 0, 0, logged_at FROM cut
      WHERE seqs @> hi AND last_position = ${new CommitLog(tables, stream).head}
    )
    SELECT min(seq) AS next FROM ${table} WHERE seq > ${through}::bigint`;
}
