import { type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { nextVersion, updateControls } from '../consumers/controls.js';
import { freeKeys, lineNumber, placeDeleted } from '../tasks/key-line.js';
import { ceiling, type ClaimRequest } from './claim-request.js';
import { logContext, setAsideUnwanted, wantedEvents } from './read-log.js';

/** The CTEs `removed` and `freed`, which delete the tasks with the `id` of any of `events`, unless they are locked. */
export function removingTasks(consumer: ConsumerRef, events: Sql): Sql {
  return sql`
    removed AS (
      DELETE FROM ${consumer.table} WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM ${consumer.table} WHERE event_id = ANY (ARRAY(SELECT id FROM ${events})) FOR UPDATE SKIP LOCKED))
      RETURNING event_id, ${placeDeleted}
    ), freed AS (${freeKeys(consumer, sql`removed`)})`;
}

/**
 * Removes old tasks that the next pull would collide with: after a replay, or when an id has been sent
 * again after its event was deleted. It runs only after a collision, so other pulls pay nothing for it.
 *
 * An old task in an open `ack({ tx })` cannot go yet. The pull stops before its event, and when that event is the
 * next, it is set aside with its place at its key reserved, so that the others go on.
 */
export function clearOldTasks(request: ClaimRequest): Statement<{ removed: number; blocked: boolean }> {
  const { consumer, shape } = request;
  const position = sql`(SELECT position FROM passing)`;
  return sql`
    WITH ${logContext(request)}, wanted AS MATERIALIZED (${wantedEvents(request)}), ${removingTasks(consumer, sql`wanted`)},
    blocked AS MATERIALIZED (
      SELECT * FROM wanted WHERE id NOT IN (SELECT event_id FROM removed)
        AND (SELECT true FROM ${consumer.table} WHERE event_id = wanted.id) ORDER BY position LIMIT 1
    ), passing AS MATERIALIZED (
      SELECT * FROM blocked WHERE position = (SELECT min(position) FROM wanted)
    ), kept AS (
      INSERT INTO ${consumer.shared('set_aside')} SELECT ${consumer.id}, seq, position, subject, true FROM passing
      ON CONFLICT DO NOTHING
    ), reserved AS (
      INSERT INTO ${consumer.shared('reserved_places')}
      SELECT ${consumer.id}, key, seq, id, ${lineNumber(sql`1`)} FROM passing
      WHERE ${shape.ordered !== null}::boolean AND key IS NOT NULL AND deliver_at IS NULL
      ON CONFLICT DO NOTHING
    ), unwanted AS (${setAsideUnwanted(request, position)}
    ), moved AS (${consumer.update(consumer.moveTo(position), sql`EXISTS (SELECT FROM passing)`)}
    ), raised AS (${updateControls(consumer, nextVersion, sql`EXISTS (SELECT FROM passing)`)})
    SELECT (SELECT count(*) FROM removed) AS removed, EXISTS (SELECT FROM blocked) AS blocked,
      ${ceiling.set(sql`coalesce((SELECT position - 1 FROM blocked), (SELECT through FROM span), 0)`)}`;
}
