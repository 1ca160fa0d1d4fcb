import { runNamed, type Statement, type Statements } from '../../database/named-statements.js';
import { endDebouncing } from '../claims/debounce.js';
import { ensureControls, nextVersion, updateControls } from '../consumers/controls.js';
import { LIMIT_RULES } from '../consumers/limits.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { quote } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { declarationsInForce, declarationsOf, trackFilters } from '../consumers/declarations.js';
import { CONSUMER_DEFAULTS, type SubscriberSettings } from '../consumers/subscribe-options.js';
import { freeKeys, leavingLine, placeLeft } from '../tasks/key-line.js';

/** The settings whose changes are logged, by the names that users know. */
function readSettings(consumer: ConsumerRef): Statement<{ settings: Settings }> {
  return sql`
    SELECT limits || jsonb_build_object(
      'subjects', subject_includes, 'exclude', subject_excludes, 'attemptMax', attempt_max,
      'visibilityTimeout', visibility_timeout, 'keepCompleted', keep_completed, 'ordered', ordered) AS settings
    FROM (${consumer.row}) consumer, (SELECT limits FROM ${consumer.own('consumer_controls')}) controls`;
}

const LOGGED = [
  'subjects',
  'exclude',
  'attemptMax',
  'visibilityTimeout',
  'keepCompleted',
  'ordered',
  ...Object.keys(LIMIT_RULES),
];

type Settings = Record<string, unknown>;

/** Records what a subscriber asks of its consumer, and brings the consumer's settings in line. */
export async function declareConsumer(
  engine: Engine,
  consumer: ConsumerRef,
  id: string,
  wanted: SubscriberSettings,
): Promise<void> {
  await engine.worker.ensureAlive();
  const recording = {
    record: record(engine, consumer, id, wanted),
    recordLimits: sql`
      INSERT INTO ${consumer.shared('declared_limits')}
      VALUES (${consumer.id}, ${id}::uuid, ${JSON.stringify(wanted.limits)}::jsonb, ${wanted.roles.includes('primary')}::boolean)
      ON CONFLICT DO NOTHING`,
    ...trackFilters(consumer, id),
    forget: forgetEnded(consumer, id),
  };
  await bringInLine(engine, consumer, recording, wanted);
}

/** Takes the settings from the subscribers that remain, so that one which has gone does not have the last word. */
export function refreshSettings(engine: Engine, consumer: ConsumerRef): Promise<void> {
  return bringInLine(engine, consumer, trackFilters(consumer));
}

export async function endDeclaration(engine: Engine, consumer: ConsumerRef, id: string): Promise<void> {
  const [row] = await engine.db.query<{ differs: boolean }>(
    sql`
      WITH ended AS (UPDATE ${engine.tables.declarations} SET ended_at = ${now} WHERE consumer_number = ${consumer.id} AND id = ${id}::uuid),
      stated AS (
        SELECT id, ROW(include_pattern, exclude_pattern, attempt_max, visibility_timeout, keep_completed, ordered, limits)::text AS settings
        FROM (${declared(consumer)}) declaration WHERE ended_at IS NULL)
      SELECT count(DISTINCT settings) > 1 AS differs FROM stated`,
    { share: 'background', repeatable: true },
  );
  if (row?.differs) await refreshSettings(engine, consumer);
}

async function bringInLine(
  engine: Engine,
  consumer: ConsumerRef,
  first: Statements,
  newcomer?: SubscriberSettings,
): Promise<void> {
  const { answers } = await runNamed(
    engine.db,
    {
      lock: consumer.lock,
      controls: ensureControls(consumer, newcomer),
      before: readSettings(consumer),
      ...first,
      apply: applySettings(consumer, newcomer),
      limits: applyLimits(consumer),
      after: readSettings(consumer),
    },
    { share: newcomer ? 'caller' : 'background', planning: 'fresh', repeatable: true },
  );
  const changes = LOGGED.map((name) => {
    const [from, to] = [answers.before, answers.after].map((row) =>
      JSON.stringify(row?.settings[name] ?? null),
    );
    return from === to ? '' : `${name} from ${from} to ${to}`;
  }).filter(Boolean);
  if (changes.length === 0) return;
  engine.logger.log(
    `The consumer ${quote(consumer.name)} changed ${changes.join(', ')}, from its current position on.`,
  );
  engine.wakeups.wake(topics.control(consumer));
}

/** The consumer's declarations with their `limits` and `is_primary`, which are NULL for version 1's. */
function declared(consumer: ConsumerRef): Sql {
  return sql`
    SELECT * FROM (SELECT * FROM ${declarationsOf(consumer)}) declaration
    LEFT JOIN (SELECT id, limits, is_primary FROM ${consumer.own('declared_limits')}) more USING (id)`;
}

/**
 * The value of a setting: from the latest live subscriber that states it, so that one role need not repeat another's.
 * If none does, it returns to `fallback`, unless the primary subscriber that started last is gone and did state it:
 * that one may only be restarting.
 */
function latest(consumer: ConsumerRef, stated: Sql, fallback: Sql | number, current: Sql): Sql {
  const all = sql`(${declared(consumer)}) declaration`;
  return sql`coalesce(
    (SELECT ${stated} FROM ${all} WHERE ended_at IS NULL AND ${stated} IS NOT NULL ORDER BY declared_at DESC LIMIT 1),
    CASE WHEN (SELECT ${stated} IS NULL FROM ${all} WHERE is_primary ORDER BY declared_at DESC LIMIT 1) THEN ${fallback} ELSE ${current} END)`;
}

function applyLimits(consumer: ConsumerRef): Sql {
  const value = latest(consumer, sql`(declaration.limits -> name)`, sql`NULL`, sql`controls.limits -> name`);
  return sql`
    WITH next AS (
      SELECT jsonb_strip_nulls(jsonb_object_agg(name, ${value})) AS limits
      FROM (SELECT limits FROM ${consumer.own('consumer_controls')}) controls, unnest(${Object.keys(LIMIT_RULES)}::text[]) name
    ), undebounced AS (${endDebouncing(consumer, sql`(SELECT limits -> 'debounce' IS NULL FROM next)`)})
    ${updateControls(consumer, sql`limits = (SELECT limits FROM next), ${nextVersion}`, sql`limits <> (SELECT limits FROM next)`)}`;
}

function record(
  engine: Engine,
  consumer: ConsumerRef,
  id: string,
  { filter, stated }: SubscriberSettings,
): Sql {
  return sql`
    INSERT INTO ${engine.tables.declarations} (
      consumer_number, id, worker_id, subject_includes, subject_excludes, include_pattern, exclude_pattern,
      attempt_max, visibility_timeout, keep_completed, ordered, declared_at, since)
    VALUES (
      ${raw(consumer.number)}, ${id}, ${engine.worker.id}, ${filter.includes}, ${filter.excludes}, ${filter.includePattern},
      ${filter.excludePattern}, ${stated.attemptMax}, ${stated.visibilityTimeout}, ${stated.keepCompleted}, ${stated.ordered},
      clock_timestamp(), (
        SELECT coalesce(min(since), clock_timestamp()) FROM ${declarationsOf(consumer)}
          AND include_pattern = ${filter.includePattern} AND exclude_pattern IS NOT DISTINCT FROM ${filter.excludePattern}::text))
    ON CONFLICT (consumer_number, id) DO UPDATE SET ended_at = NULL`;
}

/** An ended declaration is kept while it may still show that an instance which restarts is an old one. */
function forgetEnded(consumer: ConsumerRef, id: string): Sql {
  const all = declarationsOf(consumer);
  const mine = sql`(SELECT since FROM ${all} AND id = ${id}::uuid)`;
  return sql`
    DELETE FROM ${all} AND ended_at IS NOT NULL
      AND (since = ${mine} OR (since < ${mine} AND NOT EXISTS (SELECT FROM ${all} AND ended_at IS NULL AND id <> ${id}::uuid)))`;
}

function applySettings(consumer: ConsumerRef, newcomer?: SubscriberSettings): Sql {
  const origin = newcomer ? sql`${newcomer.origin && JSON.stringify(newcomer.origin)}::jsonb` : sql`origin`;
  const setting = (column: string, fallback: Sql | number): Sql =>
    sql`${raw(column)} = ${latest(consumer, raw(`declaration.${column}`), fallback, raw(column))}`;
  const set = sql`
    subject_includes = ARRAY(SELECT DISTINCT unnest(subject_includes) COLLATE "C" FROM in_force ORDER BY 1),
    subject_excludes = ARRAY(
      SELECT filter COLLATE "C" FROM in_force, unnest(subject_excludes) filter
      GROUP BY 1 HAVING count(*) = (SELECT count(*) FROM in_force) ORDER BY 1),
    ${setting('attempt_max', CONSUMER_DEFAULTS.attemptMax)},
    ${setting('visibility_timeout', CONSUMER_DEFAULTS.visibilityTimeout)},
    ${setting('keep_completed', CONSUMER_DEFAULTS.keepCompleted)},
    ${setting('ordered', sql`NULL`)},
    origin = ${origin}`;
  return sql`
    WITH consumer AS (${consumer.row}), in_force AS (${declarationsInForce(consumer)})
    , updated AS (
      ${consumer.update(set, sql`EXISTS (SELECT FROM in_force)`)} RETURNING ordered
    ), loosened AS (
      -- Lets go of the keys that discarded and cancelled tasks were blocking.
      UPDATE ${consumer.table} SET ${leavingLine()}
      WHERE (SELECT consumer.ordered <> coalesce(updated.ordered, '') AND updated.ordered IS DISTINCT FROM 'block' FROM consumer, updated)
        AND key_turn IS NOT NULL AND finalized_at IS NOT NULL
      RETURNING ${placeLeft}
    ), freed AS (${freeKeys(consumer, sql`loosened`)})
    SELECT`;
}
