import type { Tables } from '../database/schema/tables.js';
import { nothing, now, raw, type Sql, sql } from '../database/sql.js';
import { anEventId } from '../events/event.js';
import { newId } from '../events/ids.js';
import type { Engine } from '../runtime/engine.js';
import { check } from '../support/rules.js';
import type { Definition } from './definition.js';
import { timetableOf } from './timetable.js';

export function schedulesTable(tables: Tables): Sql {
  return tables.named('kanthorq_schedules');
}

/** Whether the row `schedule` is the version of a process that is alive. */
export function hasDeclarer({ workers }: Tables): Sql {
  return sql`EXISTS (SELECT FROM ${workers} WHERE id = schedule.declared_by AND expires_at > ${now})`;
}

export async function readClock({ db }: Engine): Promise<number> {
  const [row] = await db.query<{ now: number }>(sql`SELECT ${now} AS now`, { repeatable: true });
  return (row as { now: number }).now;
}

export function newTickId({ settings }: Engine): string {
  const id = settings.generateId ? settings.generateId() : newId('event');
  check('What generateId returns', id, anEventId);
  return id;
}

/** The columns of a stream that a tick fills. */
export const EVENT_COLUMNS: Sql = raw('id, subject, body, body_format, key, metadata');

/** Their values, from the row `schedule`. So a body is never sent to the process that publishes it. */
export function tickEvent(id: Sql, time: Sql): Sql {
  return sql`
    ${id}, schedule.subject, schedule.body, schedule.body_format, schedule.key,
    schedule.metadata || jsonb_build_object('schedule', schedule.name, 'scheduledFor', ${time})`;
}

const TIMING = ['cron', 'every', 'time_zone'];
const EVENT = ['stream_name', 'subject', 'body', 'body_format', 'metadata', 'key'];
const DEFINITION = [...TIMING, 'catch_up', ...EVENT, 'consumer', 'declared_by'];

function list(columns: string[], row = ''): Sql {
  return raw(columns.map((column) => row + column).join(', '));
}

function differ(columns: string[]): Sql {
  return sql`(${list(columns, 'schedule.')}) IS DISTINCT FROM (${list(columns, 'excluded.')})`;
}

/** For a schedule that this process declares. Only with `overrule` does it replace another live one's version. */
export interface Declarer {
  consumer: string;
  overrule: boolean;
}

/** The statement that creates or changes a schedule. Its next tick moves only if its timing is another. */
export async function writeDefinition(
  engine: Engine,
  name: string,
  definition: Definition,
  declarer?: Declarer,
): Promise<Sql> {
  const { cron, every, timeZone, catchUp, stream, event } = definition;
  await engine.streams.ensure(stream);
  const time = await readClock(engine);
  return sql`
    INSERT INTO ${schedulesTable(engine.tables)} AS schedule (name, ${list(DEFINITION)}, next_at)
    VALUES (
      ${name}, ${cron}, ${every}::bigint, ${timeZone}, ${catchUp}, ${stream}, ${event.subject}, ${event.body}::bytea,
      ${event.format}, ${event.metadata}::jsonb, ${event.key}, ${declarer?.consumer}, ${declarer && engine.worker.id}::uuid,
      ${timetableOf(definition, time).after(time)}::bigint)
    ON CONFLICT (name) DO UPDATE SET (${list(DEFINITION)}) = (${list(DEFINITION, 'excluded.')}),
      next_at = CASE WHEN ${differ(TIMING)} THEN excluded.next_at ELSE schedule.next_at END,
      retry_at = NULL, error = NULL, revision = DEFAULT
    WHERE ${differ(DEFINITION)} ${declarer?.overrule ? nothing : sql`AND NOT ${hasDeclarer(engine.tables)}`}`;
}
