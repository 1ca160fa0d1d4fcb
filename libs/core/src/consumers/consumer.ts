import { SqlState, sqlState } from '../database/failures.js';
import { type Sql, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { aDate, checkOptions, either, oneOf } from '../support/rules.js';
import { quote } from '../support/text.js';
import { freeKeys, placeDeleted } from '../tasks/key-line.js';
import { topics } from '../wakeups/topics.js';
import type { ConsumerRef } from './consumer-ref.js';
import { requireConsumer } from './consumer-registry.js';

export interface ReplayOptions {
  /** With a Date, the events that were created at or after it. */
  from: 'beginning' | Date;
}

/** A replay reads the whole table of tasks. */
const REPLAY_TIMEOUT = 10 * 60 * 1000;
const DEADLOCK_RETRIES = 5;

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

  /** Nothing more is claimed until `resume`, across restarts too. Running handlers finish. */
  pause(): Promise<void> {
    return this.#control((consumer) => [setPaused(consumer, true)]);
  }

  resume(): Promise<void> {
    return this.#control((consumer) => [setPaused(consumer, false)]);
  }

  /** Delivers events again, each as a new task. It never skips one that the consumer has yet to handle. */
  async replay(options: ReplayOptions): Promise<void> {
    checkOptions('consumer.replay', options, { from: either(oneOf('beginning'), aDate) }, ['from']);
    const time = options.from === 'beginning' ? null : options.from.getTime();
    await this.#control(
      (consumer) => [rewind(consumer, time), removeTasksAhead(consumer, time)],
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
    for (let retries = 0; ; retries++) {
      try {
        await this.#engine.db.transaction([consumer.lock, ...statements(consumer)], {
          timeout,
          planning: 'fresh',
        });
        return this.#engine.wakeups.wake(topics.control(consumer));
      } catch (error) {
        // Workers lock running tasks in an order of their own.
        if (sqlState(error) === SqlState.deadlock && retries < DEADLOCK_RETRIES) continue;
        throw sqlState(error) === SqlState.lockTimeout ? consumerBusy(consumer, error as Error) : error;
      }
    }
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

function setPaused(consumer: ConsumerRef, paused: boolean): Sql {
  return sql`WITH consumer AS (${consumer.row}) ${consumer.update(sql`paused = ${paused}::boolean`)}`;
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
  return sql`
    WITH removed AS (
      DELETE FROM ${consumer.table} task
      WHERE (finalized_at IS NULL OR key_turn IS NOT NULL) AND position > (SELECT position FROM (${consumer.row}) consumer)
        AND (SELECT created_at >= coalesce(${time}::bigint, created_at) FROM ${consumer.stream.table} WHERE seq = task.seq)
      RETURNING ${placeDeleted}
    ) ${freeKeys(consumer, sql`removed`)}`;
}
