// Tasks that a narrowed filter has left behind. They give up their keys at once, and are discarded if it does not return.
import { join, now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { touch, updateControls } from '../consumers/controls.js';
import {
  DECLARATION_GRACE,
  declarationsInForce,
  declaredBy,
  liveDeclarations,
} from '../consumers/declarations.js';
import { discardTasks, type DiscardedRow, reportDiscarded } from './discard-tasks.js';
import { abandoned, among, inLane, restingInLine } from './find-tasks.js';
import { behind, freeKeys } from './key-line.js';
import { AVAILABLE, HOLDS_KEY, RETRYABLE } from './task.js';

export const UNDECLARED = 'No running subscriber declares this subject any more.';
const DISCARD_BATCH = 100;
/** Tasks that nobody wants come to the front as the others are handled, so only the front is looked at. */
const FRONT = 5000;

/**
 * The unwanted tasks that were due by `time`, at the front of `indexes`. Those that wait for a key come before its
 * holder, through which they are found.
 */
function unwantedTasks(consumer: ConsumerRef, indexes: Sql[], time: Sql): Sql {
  const unwanted = sql`NOT ${declaredBy(sql`in_force`, sql`task.subject`)}`;
  const fronts = indexes.map(
    (index) => sql`(
      SELECT ctid AS row_id, subject, key, line, key_turn FROM ${consumer.table} WHERE ${index} AND due_at <= ${time} LIMIT ${raw(FRONT)})`,
  );
  return sql`
    WITH in_force AS MATERIALIZED (${declarationsInForce(consumer)}), resting AS MATERIALIZED (
      SELECT * FROM (${join(fronts, ' UNION ALL ')}) task
      WHERE EXISTS (SELECT FROM ${liveDeclarations(consumer)}) AND ${unwanted}
    )
    SELECT task.* FROM (SELECT key, min(line) AS line FROM resting WHERE key_turn IS NOT NULL GROUP BY key) place, LATERAL (
      SELECT ctid AS row_id, subject, key, line, key_turn FROM ${behind(consumer, sql`place`)}
        AND state = ${AVAILABLE} AND schedule_at <= ${time} OFFSET 0
    ) task WHERE ${unwanted}
    UNION ALL
    SELECT * FROM resting`;
}

function blockingKeys(consumer: ConsumerRef): Sql {
  const holders = sql`${restingInLine} AND key_turn = ${HOLDS_KEY} AND state > 0`;
  return unwantedTasks(consumer, [holders], now);
}

export function anyBlockedKeys(consumer: ConsumerRef): Sql {
  return sql`EXISTS (${blockingKeys(consumer)})`;
}

/** Under the consumer's lock: takes some unwanted tasks out of their lines, until their filter returns. */
export function unblockKeys(consumer: ConsumerRef): Sql {
  return sql`
    WITH leaving AS MATERIALIZED (${blockingKeys(consumer)} LIMIT ${raw(FRONT)}), gone AS (
      UPDATE ${consumer.table} SET key_turn = NULL, line = NULL, state = ${AVAILABLE} WHERE ${among(sql`leaving`)}
    ), noted AS (${updateControls(consumer, sql`lines_left = true`, sql`lined_for = 'order' AND EXISTS (SELECT FROM leaving)`)}
    ) ${freeKeys(consumer, sql`(SELECT * FROM leaving WHERE key_turn = ${HOLDS_KEY}) place`)}`;
}

function undeclared(consumer: ConsumerRef): Sql {
  const lanes = [inLane(AVAILABLE), inLane(RETRYABLE), abandoned];
  return unwantedTasks(consumer, lanes, sql`${now} - ${raw(DECLARATION_GRACE)}`);
}

export function anyUndeclared(consumer: ConsumerRef): Sql {
  return sql`EXISTS (${undeclared(consumer)})`;
}

/** They free their keys even under `onDiscard: 'block'`: the app has said that it does not want them. */
export async function discardUndeclared(engine: Engine, consumer: ConsumerRef): Promise<void> {
  const rows = among(sql`(${undeclared(consumer)} LIMIT ${raw(DISCARD_BATCH)}) task`);
  while (!engine.closing) {
    const [, discarded] = await engine.db.transaction<[unknown, DiscardedRow]>(
      [
        consumer.lock,
        sql`WITH ${discardTasks(consumer, rows, UNDECLARED, sql`NULL`)} SELECT task FROM discarded`,
        touch(consumer),
      ],
      { share: 'background' },
    );
    if (discarded.count === 0) return;
    reportDiscarded(
      engine,
      consumer,
      discarded.rows.map(({ task }) => task),
      UNDECLARED,
    );
    engine.wakeups.wake(topics.tasks(consumer));
  }
}
