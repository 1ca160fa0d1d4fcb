// When `ordered` or `keyConcurrency` changes, the unfinished tasks are lined up anew before any more start.
// It goes in short steps under the consumer's lock, which any subscriber can take up.
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { linesWanted, nextVersion, updateControls } from '../consumers/controls.js';
import { MAX_PULL } from '../consumers/subscribe-options.js';
import { among, tasksWaitingForKeys } from '../tasks/find-tasks.js';
import {
  freeKeys,
  HOLDERS_LINE,
  keyOf,
  lineNumber,
  LINES_PER_REVISION,
  noteWaiting,
  waitingAt,
} from '../tasks/key-line.js';
import { claimedTasks } from '../tasks/open-claims.js';
import { AVAILABLE, RUNNING, unfinished } from '../tasks/task.js';

function controlsOf(consumer: ConsumerRef): Sql {
  return sql`SELECT * FROM ${consumer.own('consumer_controls')}`;
}

/**
 * Notes the new kind of lines, if that is not done yet. The tasks that are running cannot be changed, and their
 * workers will not say when they leave, so their places are reserved. Line numbers are put aside for all others.
 */
export function beginLiningUp(consumer: ConsumerRef): Statement<unknown>[] {
  const context = sql`
    consumer AS MATERIALIZED (
      SELECT consumer.*, ${linesWanted} AS wanted FROM (${consumer.row}) consumer, (${controlsOf(consumer)}) controls
      WHERE lined_for <> ${linesWanted})`;
  const base = lineNumber(sql`0`);
  const revisions = sql`1 + position / ${LINES_PER_REVISION}`;
  return [
    sql`WITH ${context} DELETE FROM ${consumer.own('reserved_places')} AND EXISTS (SELECT FROM consumer)`,
    sql`
      WITH ${context}, reserved AS (
        INSERT INTO ${consumer.shared('reserved_places')}
        SELECT * FROM (
          SELECT ${consumer.id}, ${keyOf(consumer, sql`task`)} AS key, seq, event_id, ${base} + task.position
          FROM (${claimedTasks(consumer)}) task WHERE (SELECT wanted <> 'nothing' FROM consumer)) task
        WHERE key IS NOT NULL
        RETURNING key, ${HOLDERS_LINE} AS line
      ), freed AS (${freeKeys(consumer, sql`(SELECT * FROM reserved WHERE (SELECT wanted <> 'order' FROM consumer)) place`)}
      ), noted AS (
        ${updateControls(
          consumer,
          sql`lined_for = (SELECT wanted FROM consumer), line_base = ${base}, joined_due_at = 0, joined_position = 0, ${nextVersion}`,
          sql`EXISTS (SELECT FROM consumer)`,
        )}
      )
      UPDATE ${consumer.tables.consumers}
      SET revision = revision + ${revisions}, unqueued_from = (revision + ${revisions}) * ${LINES_PER_REVISION}
      WHERE name = ${consumer.name} AND revision = (SELECT revision FROM consumer)`,
  ];
}

/** Takes some tasks out of the lines of the former kind. */
export function leaveOldLines(
  consumer: ConsumerRef,
): Statement<{ more: boolean; base: number | null; ordered: boolean }> {
  const stale = sql`(SELECT line_base IS NOT NULL FROM controls) AND CASE (SELECT lined_for FROM controls)
    WHEN 'nothing' THEN true WHEN 'order' THEN line < (SELECT line_base FROM controls) ELSE line > 0 END`;
  return sql`
    WITH controls AS MATERIALIZED (${controlsOf(consumer)}), released AS (
      UPDATE ${consumer.table} SET key_turn = NULL, line = NULL WHERE event_id = ANY (ARRAY(
        SELECT event_id FROM (${tasksWaitingForKeys(consumer, undefined, stale)}) task LIMIT ${raw(MAX_PULL)}))
      RETURNING 1
    )
    SELECT (SELECT count(*) = ${raw(MAX_PULL)} FROM released) AS more, line_base AS base, lined_for = 'order' AS ordered FROM controls`;
}

/** A place in the index of the tasks at rest. */
export interface RestingPlace {
  lane: number;
  due_at: number;
  position: number;
}

/**
 * For `ordered`: puts some of the tasks at rest into their lines, in log order. All wait at first, and a note of
 * each key lets the first go. One that is still delayed joins when it is due. It returns where to go on, if anywhere.
 */
export function enterLines(
  consumer: ConsumerRef,
  base: number,
  after: RestingPlace,
): Statement<RestingPlace> {
  const line = sql`${base}::bigint + task.position`;
  return sql`
    WITH seen AS MATERIALIZED (
      SELECT ctid AS row_id, lane, due_at, position,
        CASE WHEN (key_turn IS NULL OR line < ${base}::bigint) AND (lane <> ${AVAILABLE} OR attempt_count > 0 OR due_at <= ${now})
          THEN ${keyOf(consumer, sql`task`)} END AS key
      FROM ${consumer.table} task
      WHERE lane IS NOT NULL AND (lane, due_at, position) > (${after.lane}::smallint, ${after.due_at}::bigint, ${after.position}::bigint)
        AND (SELECT line_base FROM ${consumer.own('consumer_controls')}) = ${base}::bigint
      ORDER BY lane, due_at, position LIMIT ${raw(MAX_PULL)}
    ), entered AS (
      UPDATE ${consumer.table} task SET ${waitingAt(sql`seen.key`, line)}
      FROM seen WHERE task.ctid = seen.row_id AND seen.key IS NOT NULL RETURNING task.key
    ), freed AS (${freeKeys(consumer, sql`(SELECT DISTINCT key, ${base}::bigint AS line FROM entered) place`)})
    SELECT lane, due_at, position FROM seen WHERE (SELECT count(*) FROM seen) = ${raw(MAX_PULL)}
    ORDER BY lane DESC, due_at DESC, position DESC LIMIT 1`;
}

export function finishLiningUp(consumer: ConsumerRef, base: number): Statement<unknown> {
  return updateControls(consumer, sql`line_base = NULL, ${nextVersion}`, sql`line_base = ${base}::bigint`);
}

export function anyReserved(consumer: ConsumerRef): Sql {
  return sql`(EXISTS (SELECT FROM ${consumer.own('reserved_places')}) OR EXISTS (SELECT FROM ${consumer.own('set_aside')} AND collided))`;
}

/** Ends the reservations whose task has stopped running, or has been made at last. If it is unfinished, it takes its place. */
export function releasePlaces(consumer: ConsumerRef): Statement<{ released: number }> {
  return sql`
    WITH consumer AS MATERIALIZED (${consumer.row}), place AS MATERIALIZED (
      SELECT place.*, task.row_id AS task_id FROM (
        SELECT ctid AS row_id, key, seq, event_id, line FROM ${consumer.own('reserved_places')}) place
      LEFT JOIN LATERAL (
        SELECT ctid AS row_id, state = ${RUNNING} AND claim IS NOT NULL AS running FROM ${consumer.table}
        WHERE event_id = place.event_id AND seq = place.seq AND ${unfinished} OFFSET 0) task ON true
      WHERE running IS NOT TRUE AND NOT EXISTS (SELECT FROM ${consumer.own('set_aside')} AND collided AND seq = place.seq)
    ), entered AS (
      UPDATE ${consumer.table} task SET ${waitingAt(sql`place.key`, sql`place.line`)}
      FROM place WHERE task.ctid = place.task_id AND (SELECT ordered IS NOT NULL FROM consumer)
    ), released AS (
      DELETE FROM ${consumer.shared('reserved_places')} WHERE ${among(sql`place`)} RETURNING key, ${HOLDERS_LINE} AS line
    ), freed AS (${freeKeys(consumer, sql`released`)}
    ), raised AS (${consumer.update(noteWaiting(sql`true`), sql`EXISTS (SELECT FROM released)`)})
    SELECT count(*) AS released FROM released`;
}
