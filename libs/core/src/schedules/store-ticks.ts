import { sqlState } from '../database/connections/failures.js';
import type { StreamRef } from '../database/schema/stream-registry.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { isOutage } from '../support/errors.js';
import { messageOf, quote } from '../support/text.js';
import { EVENT_COLUMNS, schedulesTable, tickEvent } from './schedule-sql.js';

/** A schedule as it was read. Nothing is written if it has changed since. */
export interface ScheduleRef {
  name: string;
  revision: string;
}

/** The ticks to publish, and where the schedule goes on. */
export interface Advance extends ScheduleRef {
  ticks: { id: string; at: number }[];
  next: number;
  /** When to look at `next` again, if it is being held back. */
  retry?: number;
}

/** How long a schedule rests after it has failed or been held back. */
export const RETRY_DELAY = 5000;

/** What one row can cause: bad data, a constraint, or an exception in somebody's trigger. */
const FAULT_OF_A_ROW = /^(22|23|P0)/;

/** A stream that somebody has locked must not hold up the ticks of the others. */
const SHORT_WAIT = { lockWait: 0, lockTimeout: 500 };

/** Publishes ticks and moves their schedules on, in one transaction. Returns how many schedules it changed. */
export async function storeTicks(engine: Engine, streamName: string, advances: Advance[]): Promise<number> {
  const { db, streams, wakeups } = engine;
  try {
    const stream = await streams.require(streamName);
    const [{ count }] = await db.transaction<[unknown]>([advance(engine, stream, advances)], {
      share: 'background',
      planning: 'fresh',
      ...SHORT_WAIT,
    });
    if (count > 0) wakeups.wake(topics.events(stream));
    return count;
  } catch (error) {
    if (advances.length === 1 || !FAULT_OF_A_ROW.test(sqlState(error) ?? ''))
      return storeFailure(engine, advances, error);
    const half = Math.ceil(advances.length / 2);
    const first = await storeTicks(engine, streamName, advances.slice(0, half));
    return first + (await storeTicks(engine, streamName, advances.slice(half)));
  }
}

/** Sets schedules aside with their ticks still due, so that the others go on. An outage is thrown again. */
export async function storeFailure(engine: Engine, refs: ScheduleRef[], error: unknown): Promise<number> {
  if (isOutage(error)) throw error;
  const reason = messageOf(error);
  const rows = await engine.db.query<{ name: string; known: boolean }>(
    sql`
      UPDATE ${schedulesTable(engine.tables)} schedule
      SET error = ${reason}, retry_at = ${now} + ${raw(RETRY_DELAY)}, revision = DEFAULT
      FROM (${lockUnchanged(engine, refs)}) locked WHERE schedule.name = locked.name
      RETURNING schedule.name, locked.error IS NOT NULL AS known`,
    { share: 'background', planning: 'fresh' },
  );
  const [first, ...others] = rows.filter(({ known }) => !known);
  if (first) {
    const more = others.length > 0 ? ` (and ${others.length} more)` : '';
    engine.logger.error(
      `The schedule ${quote(first.name)}${more} cannot publish its tick, and will be tried again: ${reason}`,
    );
  }
  return rows.length;
}

/** A row that is locked is being published by another process, or changed in an app's transaction. */
function lockUnchanged({ tables }: Engine, refs: ScheduleRef[]): Sql {
  return sql`
    SELECT given.*, found.error
    FROM json_to_recordset(${JSON.stringify(refs)}::json) given (name text, revision uuid, ticks json, next bigint, retry bigint),
      LATERAL (
        SELECT error FROM ${schedulesTable(tables)} WHERE name = given.name AND revision = given.revision
        FOR UPDATE SKIP LOCKED) found`;
}

function advance(engine: Engine, stream: StreamRef, advances: Advance[]): Sql {
  return sql`
    WITH advanced AS (
      UPDATE ${schedulesTable(engine.tables)} schedule
      SET next_at = locked.next, retry_at = locked.retry, error = NULL, revision = DEFAULT,
        last_at = greatest(last_at, (ticks -> -1 ->> 'at')::bigint), last_event_id = coalesce(ticks -> -1 ->> 'id', last_event_id)
      FROM (${lockUnchanged(engine, advances)}) locked WHERE schedule.name = locked.name
      RETURNING schedule.*, ticks
    ), published AS (
      INSERT INTO ${stream.table} (${EVENT_COLUMNS})
      SELECT ${tickEvent(sql`tick.id`, sql`tick.at`)}
      FROM advanced schedule, json_to_recordset(ticks) tick (id text, at bigint) ORDER BY tick.at, schedule.name
    )
    SELECT name FROM advanced`;
}
