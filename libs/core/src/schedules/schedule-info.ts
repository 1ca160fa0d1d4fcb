import { allOf, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { aName, checkOptions, either, oneOf, wholeNumber } from '../support/rules.js';
import type { CatchUp } from './definition.js';
import { hasDeclarer, schedulesTable } from './schedule-sql.js';

/** Times are epoch milliseconds, by the database's clock. */
export interface ScheduleInfo {
  name: string;
  cron: string | undefined;
  every: number | undefined;
  timeZone: string;
  catchUp: CatchUp;
  stream: string;
  subject: string;
  /** `undeclared` is a `@Schedule` that no running instance has. `failing` comes with an `error`. */
  state: 'active' | 'paused' | 'undeclared' | 'failing';
  paused: boolean;
  /** The consumer of a `@Schedule`. */
  consumer: string | undefined;
  /** Why the tick that is due could not be published. */
  error: string | undefined;
  /** Undefined while it is paused or undeclared. */
  nextAt: number | undefined;
  /** The time of the last tick that was published, or of a later `trigger`. */
  lastAt: number | undefined;
  lastEventId: string | undefined;
}

export interface ListSchedulesOptions {
  /** Only the names that begin with this. */
  prefix?: string;
  /** The last name of the page before. */
  after?: string;
  /** Default: all. */
  limit?: number;
}

/** Each row has an `info`, for `toScheduleInfo`. */
export function selectSchedules({ tables }: Engine, condition: Sql, limit?: number): Sql {
  return sql`
    SELECT json_build_object(
      'name', name, 'cron', cron, 'every', every, 'timeZone', time_zone, 'catchUp', catch_up, 'stream', stream_name,
      'subject', subject, 'state', state, 'paused', paused, 'consumer', consumer, 'error', error,
      'nextAt', CASE WHEN state IN ('active', 'failing') THEN next_at END, 'lastAt', last_at, 'lastEventId', last_event_id
    )::text AS info
    FROM ${schedulesTable(tables)} schedule, LATERAL (
      SELECT CASE WHEN declared_by IS NOT NULL AND NOT ${hasDeclarer(tables)} THEN 'undeclared'
        WHEN paused THEN 'paused' WHEN error IS NOT NULL THEN 'failing' ELSE 'active' END AS state) derived
    WHERE ${condition} ORDER BY name LIMIT ${limit}::integer`;
}

export function toScheduleInfo({ info }: { info: string }): ScheduleInfo {
  const fields = Object.entries(JSON.parse(info) as Record<string, unknown>);
  return Object.fromEntries(fields.map(([name, value]) => [name, value ?? undefined])) as never;
}

export async function listSchedules(
  engine: Engine,
  options: ListSchedulesOptions = {},
): Promise<ScheduleInfo[]> {
  checkOptions('schedules', options, {
    prefix: either(aName, oneOf('')),
    after: aName,
    limit: wholeNumber(1),
  });
  const { prefix, after, limit } = options;
  const condition = allOf(
    prefix !== undefined && sql`starts_with(name, ${prefix})`,
    after !== undefined && sql`name > ${after}`,
  );
  const rows = await engine.db.read<{ info: string }>(selectSchedules(engine, condition, limit));
  return rows.map(toScheduleInfo);
}
