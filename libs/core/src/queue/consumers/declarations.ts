// Which events a consumer takes while its subscribers disagree, as they do in a deploy. A filter that has gone may
// have been dropped for good, or may belong to an instance that is restarting, and only time tells which. So for a
// while the events that it alone wants are set aside: they hold no key and raise no alarm, and become tasks if it returns.
import type { Statements } from '../../database/named-statements.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from './consumer-ref.js';
import { nextVersion, updateControls } from './controls.js';

/**
 * How long others must run a consumer without a filter before it is forgotten. It is also how long a due
 * task waits for a subscriber that declares its subject.
 */
export const DECLARATION_GRACE = 10 * 60 * 1000;

export function declarationsOf(consumer: ConsumerRef): Sql {
  return consumer.own('declarations');
}

export function liveDeclarations(consumer: ConsumerRef): Sql {
  return sql`${declarationsOf(consumer)} AND ended_at IS NULL`;
}

/**
 * The declarations whose events become tasks: the live ones, and any that has just ended and is newer than all of
 * those, both as a filter and as a start. That is a new instance restarting, and its events keep their place at their keys.
 */
export function declarationsInForce(consumer: ConsumerRef): Sql {
  return sql`
    SELECT * FROM ${declarationsOf(consumer)} AND (ended_at IS NULL OR (
      SELECT kanthorq_declarations.since > max(since) AND kanthorq_declarations.declared_at > max(declared_at)
      FROM (SELECT since, declared_at FROM ${liveDeclarations(consumer)}) live))`;
}

/** Whether any of `declarations` matches `subject`. */
export function declaredBy(declarations: Sql, subject: Sql): Sql {
  return sql`EXISTS (
    SELECT FROM (SELECT * FROM ${declarations}) declaration
    WHERE ${subject} ~ include_pattern AND (exclude_pattern IS NULL OR ${subject} !~ exclude_pattern))`;
}

/**
 * Under the consumer's lock: brings its list of filters up to date. `newcomer` is a declaration that has just
 * been made. If it is alone, the consumer has been down, and that time does not count against the missing filters.
 */
export function trackFilters(consumer: ConsumerRef, newcomer?: string): Statements {
  const filters = consumer.shared('filters');
  const own = consumer.own('filters');
  const live = liveDeclarations(consumer);
  const same = sql`(include_pattern, exclude_pattern) IS NOT DISTINCT FROM (filter.include_pattern, filter.exclude_pattern)`;
  const othersRun = sql`EXISTS (
    SELECT FROM ${live} AND id IS DISTINCT FROM ${newcomer}::uuid
      AND worker_id IN (SELECT id FROM ${consumer.tables.workers} WHERE expires_at > ${now}))`;
  const wantedBack =
    newcomer === undefined
      ? sql`EXISTS (SELECT FROM ${consumer.own('set_aside')} AND NOT collided AND ${declaredBy(live, sql`subject`)})`
      : sql`true`;
  const several = sql`(SELECT count(*) > 1 FROM ${own})`;
  return {
    addFilters: sql`
      INSERT INTO ${filters} (consumer_number, include_pattern, exclude_pattern)
      SELECT DISTINCT consumer_number, include_pattern, exclude_pattern FROM (SELECT * FROM ${declarationsOf(consumer)}) filter
      WHERE NOT EXISTS (SELECT FROM ${own} AND ${same})`,
    noteMissing: sql`
      UPDATE ${filters} filter SET missing_since = CASE
        WHEN EXISTS (SELECT FROM ${live} AND ${same}) THEN NULL
        WHEN ${othersRun} THEN coalesce(missing_since, ${now}) ELSE ${now} END
      WHERE consumer_number = ${consumer.id}`,
    restore: updateControls(
      consumer,
      sql`restoring = true, ${nextVersion}`,
      sql`${several} AND ${wantedBack}`,
    ),
    expire: sql`DELETE FROM ${own} AND missing_since < ${now} - ${raw(DECLARATION_GRACE)}`,
    count: updateControls(
      consumer,
      sql`several_filters = ${several}, ${nextVersion}`,
      sql`several_filters <> ${several}`,
    ),
  };
}
