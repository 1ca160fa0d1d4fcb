// A consumer's row in kanthorq_consumer_controls: what the registry's row, whose columns are fixed, has no room for.
import type { ConsumerLimits } from './limits.js';
import { now, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from './consumer-ref.js';

/** What the tasks should be lined up for, given a registry row and a controls row. */
export const linesWanted: Sql = sql`
  CASE WHEN ordered IS NOT NULL THEN 'order' ELSE coalesce('limit ' || (limits ->> 'keyConcurrency'), 'nothing') END`;

/** Whether its tasks are not yet lined up as wanted, given the same two rows. */
export const liningUp: Sql = sql`(line_base IS NOT NULL OR lined_for <> ${linesWanted})`;

/** Under the consumer's lock. A consumer has no row until this has run. A new one has its first subscriber's limits. */
export function ensureControls(consumer: ConsumerRef, first?: { limits: ConsumerLimits }): Sql {
  return sql`
    INSERT INTO ${consumer.shared('consumer_controls')} (consumer_number, limits, lined_for)
    SELECT number, CASE WHEN revision = 0 THEN ${JSON.stringify(first?.limits ?? {})}::jsonb ELSE '{}' END,
      CASE WHEN ordered IS NULL THEN 'nothing' ELSE 'order' END FROM (${consumer.row}) consumer
    ON CONFLICT DO NOTHING`;
}

/** Under the consumer's lock. */
export function updateControls(consumer: ConsumerRef, set: Sql, condition: Sql = sql`true`): Sql {
  return sql`
    UPDATE ${consumer.shared('consumer_controls')} SET ${set} WHERE consumer_number = ${consumer.id} AND ${condition}`;
}

/** The SET clause that makes every subscriber read the controls again before it claims. */
export const nextVersion: Sql = sql`version = version + 1`;

/** Under the consumer's lock. Processes that poll take a new revision as their cue to look for work. */
export function touch(consumer: ConsumerRef): Sql {
  return sql`WITH consumer AS (${consumer.row}) ${consumer.update(sql`paused = paused`)}`;
}

/** Under the consumer's lock. A pause for a time neither shortens a longer one, nor ends one that has no end. */
export function pausing(consumer: ConsumerRef, duration: number | undefined): Sql[] {
  const until =
    duration === undefined
      ? sql`NULL`
      : sql`CASE WHEN NOT (SELECT paused FROM (${consumer.row}) consumer) THEN ${now} + ${duration}::bigint
          WHEN paused_until IS NOT NULL THEN greatest(paused_until, ${now} + ${duration}::bigint) END`;
  return [
    ensureControls(consumer),
    updateControls(consumer, sql`paused_until = ${until}`),
    sql`WITH consumer AS (${consumer.row}) ${consumer.update(sql`paused = true`)}`,
  ];
}

/** Under the consumer's lock. With `onlyIfOver`, it ends only a pause whose time is up. */
export function resuming(consumer: ConsumerRef, onlyIfOver: boolean): Sql {
  const over = onlyIfOver ? sql`paused_until <= ${now}` : sql`true`;
  return sql`
    WITH consumer AS (${consumer.row}), ended AS (${updateControls(consumer, sql`paused_until = NULL`, over)} RETURNING 1)
    ${consumer.update(sql`paused = false`, onlyIfOver ? sql`EXISTS (SELECT FROM ended)` : sql`true`)}`;
}
