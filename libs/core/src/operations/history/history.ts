import type { Tables } from '../../database/schema/tables.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import { requireConsumer } from '../../queue/consumers/consumer-registry.js';
import type { Engine } from '../../runtime/engine.js';
import { aName, checkOptions, oneOf } from '../../support/rules.js';

export type HistoryPeriod = 'hour' | 'day' | 'week';

export interface HistoryOptions {
  /** Default: all consumers together. */
  consumer?: string;
  /** The last hour by the minute (the default), the last day by quarters of an hour, or the last week by the hour. */
  period?: HistoryPeriod;
}

export interface HistoryPoint {
  /** When its step begins, in epoch milliseconds. */
  at: number;
  completed: number;
  /** Attempts that failed, whether they were retried or discarded. */
  failed: number;
  /** How many of the failed ones were discarded. */
  discarded: number;
  /** From when a task was due until its handler began. Null if no handler finished in this step. */
  waitTime: { mean: number; max: number } | null;
  runTime: { mean: number; max: number } | null;
}

export interface History {
  /** The milliseconds from one point to the next. */
  step: number;
  /** Oldest first, without gaps. The last one is still under way. */
  points: HistoryPoint[];
}

export const MINUTE = 60_000;
export const ALL_CONSUMERS = 0;
const WEEK = 7 * 24 * 60 * MINUTE;

const PERIODS: Record<HistoryPeriod, { step: number; steps: number }> = {
  hour: { step: MINUTE, steps: 60 },
  day: { step: 15 * MINUTE, steps: 96 },
  week: { step: 60 * MINUTE, steps: 168 },
};

export function historyTable(tables: Tables): Sql {
  return tables.named('kanthorq_history');
}

export async function readHistory(engine: Engine, options: HistoryOptions): Promise<History> {
  checkOptions('history', options, { consumer: aName, period: oneOf(...Object.keys(PERIODS)) });
  const { consumer, period = 'hour' } = options;
  const { step, steps } = PERIODS[period];
  const number = consumer === undefined ? ALL_CONSUMERS : (await requireConsumer(engine, consumer)).number;
  const times = (name: 'wait' | 'run'): Sql => sql`
    CASE WHEN sum(timed) > 0 THEN json_build_object(
      'mean', sum(${raw(name)}_sum) / sum(timed), 'max', max(${raw(name)}_max)) END`;
  const points = await engine.db.read<HistoryPoint>(
    sql`
      SELECT at, point.* FROM (
        SELECT (${now} / ${step}::bigint - back) * ${step}::bigint AS at FROM generate_series(0, ${steps - 1}::integer) back
      ) step, LATERAL (
        SELECT coalesce(sum(completed), 0) AS completed, coalesce(sum(retried + discarded), 0) AS failed,
          coalesce(sum(discarded), 0) AS discarded, ${times('wait')} AS "waitTime", ${times('run')} AS "runTime"
        FROM ${historyTable(engine.tables)}
        WHERE consumer_number = ${number}::integer AND minute >= at AND minute < at + ${step}::bigint
      ) point ORDER BY at`,
    { planning: 'cached' },
  );
  return { step, points };
}

/** Deletes up to `limit` minutes that are more than a week old. */
export function pruneHistory(tables: Tables, limit: number): Sql {
  const table = historyTable(tables);
  return sql`
    DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${table} WHERE minute < ${now} - ${raw(WEEK)} ORDER BY minute LIMIT ${raw(limit)}))`;
}
