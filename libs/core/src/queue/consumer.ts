import { aDelay } from '../support/backoff.js';
import { pausing, resuming } from './consumers/controls.js';
import { claimedTasks } from './tasks/open-claims.js';
import { cursorOf } from './tasks/unreached.js';
import { metLock } from '../database/connections/failures.js';
import { raw, type Sql, sql } from '../database/sql.js';
import type { Engine } from '../runtime/engine.js';
import { topics } from '../runtime/wakeups/topics.js';
import { KanthorQError } from '../support/errors.js';
import { aDate, checkOptions, either, oneOf } from '../support/rules.js';
import { quote } from '../support/text.js';
import type { ConsumerRef } from './consumers/consumer-ref.js';
import { requireConsumer } from './consumers/consumer-registry.js';
import { freeKeys, placeDeleted } from './tasks/key-line.js';

export interface ReplayOptions {
  /** With a Date, the events that were created at or after it. */
  from: 'beginning' | Date;
}

export interface PauseOptions {
  /** It resumes by itself after this long. A longer pause that is under way is not cut short. */
  duration?: number;
}

/** A replay reads the whole table of tasks. */
const REPLAY_TIMEOUT = 10 * 60 * 1000;
/** How long it waits for an open transaction while it holds the consumer's lock. Then it lets go, and tries again. */
const BRIEFLY = 30;

/** Controls one consumer, in every process that runs it. */
export class Consumer {
  readonly #engine: Engine;

  /** @internal */
  constructor(
    engine: Engine,
    readonly name: string,
  ) {
    this.#engine = engine;
  }

  /** Nothing more is claimed until `resume`, or for `duration`, across restarts too. Running handlers finish. */
  async pause(options: PauseOptions = {}): Promise<void> {
    checkOptions('consumer.pause', options, { duration: aDelay });
    const duration = options.duration && Math.ceil(options.duration);
    await this.#control((consumer) => pausing(consumer, duration));
  }

  resume(): Promise<void> {
    return this.#control((consumer) => [resuming(consumer, false)]);
  }

  /** Delivers events again, each as a new task. It never skips one that the consumer has yet to handle. */
  async replay(options: ReplayOptions): Promise<void> {
    checkOptions('consumer.replay', options, { from: either(oneOf('beginning'), aDate) }, ['from']);
    const time = options.from === 'beginning' ? null : options.from.getTime();
    await this.#control(
      (consumer) => [lockRunningTasks(consumer), rewind(consumer, time), removeTasksAhead(consumer, time)],
      REPLAY_TIMEOUT,
    );
  }

  /** Removes the consumer and its tasks, and stops its subscribers. The events stay. */
  delete(): Promise<void> {
    const drop = this.#engine.tables.named('kanthorq_drop_consumer');
    return this.#control((consumer) => [sql`SELECT ${drop}(${consumer.name})`]);
  }

  async #control(statements: (consumer: ConsumerRef) => Sql[], timeout?: number): Promise<void> {
    const consumer = await requireConsumer(this.#engine, this.name);
    const { db, wakeups } = this.#engine;
    try {
      await db.transaction(
        [
          consumer.lock,
          sql`SELECT set_config('lock_timeout', ${BRIEFLY}::text, true)`,
          ...statements(consumer),
        ],
        {
          timeout,
          planning: 'fresh',
        },
      );
    } catch (error) {
      throw metLock(error) ? consumerBusy(consumer, error as Error) : error;
    }
    wakeups.wake(topics.control(consumer));
  }
}

function consumerBusy(consumer: ConsumerRef, { cause }: Error): KanthorQError {
  return new KanthorQError(
    'DATABASE_ERROR',
    `The consumer ${quote(consumer.name)} is unchanged, because an open transaction is using it: ` +
      'perhaps an ack({ tx }), a replay or a backup. Try again when that has ended.',
    { cause },
  );
}

/** Only these can be in an open ack, so a replay that has to wait finds out before it has done any work. */
function lockRunningTasks(consumer: ConsumerRef): Sql {
  return sql`
    SELECT count(*) FROM (
      SELECT FROM ${consumer.table} WHERE event_id = ANY (ARRAY(SELECT event_id FROM (${claimedTasks(consumer)}) task)) FOR UPDATE) locked`;
}

function rewind(consumer: ConsumerRef, time: number | null): Sql {
  const start = time === null ? sql`0` : consumer.log.positionBefore(time);
  const target = sql`(SELECT position FROM target)`;
  const set = sql`
    ${consumer.moveTo(target)}, start_position = least(start_position, ${target}),
    skip_before = ${time}::bigint, skip_through = position`;
  return sql`
    WITH consumer AS (${consumer.row}), target AS (SELECT least(position, ${start}) AS position FROM consumer)
    ${consumer.update(set)}`;
}

/**
 * Unfinished tasks would run out of turn, and those that block a key would block their own replay.
 * The finished ones are many, so each is replaced when the consumer reaches its event.
 */
function removeTasksAhead(consumer: ConsumerRef, time: number | null): Sql {
  const replayed = (row: string): Sql => sql`(
    SELECT created_at >= coalesce(${time}::bigint, created_at) FROM ${consumer.stream.table} WHERE seq = ${raw(row)}.seq)`;
  return sql`
    WITH set_aside AS (
      DELETE FROM ${consumer.own('set_aside')} AND position > ${cursorOf(consumer)} AND ${replayed('kanthorq_set_aside')}
    ), uncancelled AS (
      DELETE FROM ${consumer.own('pending_changes')} AND ${replayed('kanthorq_pending_changes')}
    ), removed AS (
      DELETE FROM ${consumer.table} task
      WHERE (finalized_at IS NULL OR key_turn IS NOT NULL) AND position > ${cursorOf(consumer)} AND ${replayed('task')}
      RETURNING event_id, ${placeDeleted}
    ), progress AS (
      DELETE FROM ${consumer.own('task_progress')} AND event_id IN (SELECT event_id FROM removed)
    ) ${freeKeys(consumer, sql`removed`)}`;
}
