import { now, raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { CONSUMER_DEFAULTS, type SubscriberSettings } from '../subscribers/subscribe-options.js';
import { quote } from '../support/text.js';
import { freeKeys, leavingLine, placeLeft } from '../tasks/key-line.js';
import { WAITS_FOR_KEY } from '../tasks/task.js';
import { topics } from '../wakeups/topics.js';
import type { ConsumerRef } from './consumer-ref.js';
import { declarationsInForce, declarationsOf } from './declarations.js';

/** The settings whose changes are logged, by the names that users know. */
const SETTINGS = raw(`json_build_object(
  'subjects', subject_includes, 'exclude', subject_excludes, 'attemptMax', attempt_max,
  'visibilityTimeout', visibility_timeout, 'keepCompleted', keep_completed, 'ordered', ordered)`);

type Settings = Record<string, unknown>;

interface SettingsRow {
  before: Settings;
  after: Settings;
}

/** Records what a subscriber asks of its consumer, and brings the consumer's settings in line. */
export async function declareConsumer(
  engine: Engine,
  consumer: ConsumerRef,
  id: string,
  wanted: SubscriberSettings,
): Promise<void> {
  await engine.worker.ensureAlive();
  const results = await engine.db.transaction<[unknown, unknown, unknown, SettingsRow]>(
    [
      consumer.lock,
      record(engine, consumer, id, wanted),
      forgetEnded(consumer, id),
      applySettings(consumer, wanted),
    ],
    { planning: 'fresh', repeatable: true },
  );
  reportChanges(engine, consumer, results[3].rows[0]);
}

/** Takes the settings from the subscribers that remain, so that one which has gone does not have the last word. */
export async function refreshSettings(engine: Engine, consumer: ConsumerRef): Promise<void> {
  const [, { rows }] = await engine.db.transaction<[unknown, SettingsRow]>(
    [consumer.lock, applySettings(consumer)],
    { lane: 'background', planning: 'fresh' },
  );
  reportChanges(engine, consumer, rows[0]);
}

function reportChanges(engine: Engine, consumer: ConsumerRef, row: SettingsRow | undefined): void {
  const { before = {}, after = {} } = row ?? {};
  const changes = Object.keys(after)
    .map((name) => ({ name, from: JSON.stringify(before[name]), to: JSON.stringify(after[name]) }))
    .filter(({ from, to }) => from !== to)
    .map(({ name, from, to }) => `${name} from ${from} to ${to}`);
  if (changes.length === 0) return;
  engine.logger.log(
    `The consumer ${quote(consumer.name)} changed ${changes.join(', ')}, from its current position on.`,
  );
  engine.wakeups.wake(topics.control(consumer));
}

export async function endDeclaration(engine: Engine, consumer: ConsumerRef, id: string): Promise<void> {
  await engine.db.query(
    sql`UPDATE ${engine.tables.declarations} SET ended_at = ${now} WHERE consumer_number = ${raw(consumer.number)} AND id = ${id}::uuid`,
    { lane: 'background', repeatable: true },
  );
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

/** Each setting comes from the latest live subscriber that states it, so that one role need not repeat another's. */
function applySettings(consumer: ConsumerRef, newcomer?: SubscriberSettings): Sql {
  const origin = newcomer ? sql`${newcomer.origin && JSON.stringify(newcomer.origin)}::jsonb` : sql`origin`;
  const latest = (column: string, fallback: Sql | number): Sql => sql`${raw(column)} = coalesce((
    SELECT ${raw(column)} FROM ${declarationsOf(consumer)} AND ended_at IS NULL AND ${raw(column)} IS NOT NULL
    ORDER BY declared_at DESC LIMIT 1), ${newcomer?.roles.includes('primary') ? fallback : raw(column)})`;
  const set = sql`
    subject_includes = ARRAY(SELECT DISTINCT unnest(subject_includes) COLLATE "C" FROM in_force ORDER BY 1),
    subject_excludes = ARRAY(
      SELECT filter COLLATE "C" FROM in_force, unnest(subject_excludes) filter
      GROUP BY 1 HAVING count(*) = (SELECT count(*) FROM in_force) ORDER BY 1),
    ${latest('attempt_max', CONSUMER_DEFAULTS.attemptMax)},
    ${latest('visibility_timeout', CONSUMER_DEFAULTS.visibilityTimeout)},
    ${latest('keep_completed', CONSUMER_DEFAULTS.keepCompleted)},
    ${latest('ordered', sql`NULL`)},
    origin = ${origin}`;
  return sql`
    WITH consumer AS (${consumer.row}), in_force AS (${declarationsInForce(consumer)})
    , updated AS (
      ${consumer.update(set, sql`EXISTS (SELECT FROM in_force)`)} RETURNING ordered, ${SETTINGS} AS after
    ), loosened AS (
      -- Lets go of the tasks that a stricter "ordered" was holding back.
      UPDATE ${consumer.table} SET ${leavingLine()}
      WHERE (SELECT consumer.ordered <> coalesce(updated.ordered, '') AND updated.ordered IS DISTINCT FROM 'block' FROM consumer, updated)
        AND key_turn IS NOT NULL
        AND (finalized_at IS NOT NULL OR (key_turn = ${WAITS_FOR_KEY} AND (SELECT ordered IS NULL FROM updated)))
      RETURNING ${placeLeft}
    ), freed AS (${freeKeys(consumer, sql`loosened`)})
    SELECT (SELECT ${SETTINGS} FROM consumer) AS before, after FROM updated`;
}
