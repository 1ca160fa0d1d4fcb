import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { requireConsumer } from '../consumers/consumer-registry.js';
import { allOf, raw, sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import { SubjectFilter, someFilters } from '../events/subject.js';
import { anEventId } from '../publishing/encode-event.js';
import {
  aDate,
  check,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rule,
  wholeNumber,
} from '../support/rules.js';
import {
  cancellation,
  changeTasks,
  hastening,
  resumption,
  skipping,
  type TaskChange,
  type TaskChangeResult,
} from './change-tasks.js';
import { inLane, tasksInState, tasksOfEvents } from './find-tasks.js';
import { DISCARDED, type Task, type TaskError, TaskState } from './task.js';

export interface ListTasksOptions {
  state?: TaskState;
  /** The `eventId` of the last task of the page before. */
  after?: string;
  /** Default 100. */
  limit?: number;
  /** By event id, which for the default ids is by time. Default `asc`. */
  order?: 'asc' | 'desc';
}

export interface ResumeDiscardedOptions {
  subjects?: string | readonly string[];
  /** Only tasks that were discarded at or after this time. */
  from?: Date;
  /** Only tasks that were discarded before this time. */
  to?: Date;
}

interface TaskRow {
  event_id: string;
  subject: string;
  state: TaskState;
  attempt_count: number;
  retry_count: number;
  attempted_error: TaskError[] | null;
  schedule_at: number;
  attempted_at: number | null;
  finalized_at: number | null;
  created_at: number;
  updated_at: number;
  key_turn: 1 | 2 | null;
}

const aState: Rule = {
  ...oneOf(...Object.values(TaskState).filter((value) => typeof value === 'number')),
  expected: 'a TaskState, such as TaskState.Discarded',
};

export const someEventIds: Rule = either(anEventId, listOf(anEventId));

/** The tasks of one consumer. Changes reach its workers in every process. */
export class Tasks {
  readonly #engine: Engine;

  /** @internal */
  constructor(
    engine: Engine,
    readonly consumer: string,
  ) {
    this.#engine = engine;
  }

  /** Undefined if the consumer has not reached the event, passed over it, or has cleaned up its task. */
  async get(eventId: string): Promise<Task | undefined> {
    check('The event id', eventId, anEventId);
    const consumer = await this.#find();
    const [row] = await this.#engine.db.read<TaskRow>(tasksOfEvents(consumer, sql`${[eventId]}::text[]`));
    return row && toTask(row);
  }

  async list(options: ListTasksOptions = {}): Promise<Task[]> {
    checkOptions('tasks.list', options, {
      state: aState,
      after: anEventId,
      limit: wholeNumber(1, 100_000),
      order: oneOf('asc', 'desc'),
    });
    const { state, after, limit = 100, order = 'asc' } = options;
    const consumer = await this.#find();
    // Completed tasks are most of the table, so its key finds them soonest. The others are gathered and sorted.
    const source =
      state === undefined
        ? consumer.table
        : sql`(${tasksInState(consumer, state)} ${raw(state === TaskState.Completed ? '' : 'OFFSET 0')})`;
    const page = sql`ARRAY(
      SELECT event_id FROM ${source} task
      WHERE ${allOf(after !== undefined && sql`event_id ${raw(order === 'asc' ? '>' : '<')} ${after}`)}
      ORDER BY event_id ${raw(order)} LIMIT ${limit}::integer)`;
    const rows = await this.#engine.db.read<TaskRow>(
      sql`${tasksOfEvents(consumer, page)} ORDER BY event_id ${raw(order)}`,
      { planning: 'cached' },
    );
    return rows.map(toTask);
  }

  /** Cancels Available, Retryable and Running tasks. A running handler's signal aborts. */
  cancel(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, cancellation);
  }

  /** Makes Discarded and Cancelled tasks Available, with fresh retries and their error history. */
  resume(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, resumption);
  }

  /** Makes Retryable tasks due now. Each keeps the retries that it has left, and its key. */
  retryNow(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, hastening);
  }

  /** Frees the keys that Discarded or Cancelled tasks block under `onDiscard: 'block'`. Their state stays. */
  skip(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, skipping);
  }

  /** Resumes all the Discarded tasks that match, and returns how many. */
  async resumeDiscarded(options: ResumeDiscardedOptions = {}): Promise<number> {
    checkOptions('tasks.resumeDiscarded', options, { subjects: someFilters, from: aDate, to: aDate });
    const { subjects = '>', from, to } = options;
    const consumer = await this.#find();
    // Listed first, so that a task that fails again at once is not resumed twice. In log order, for keys.
    const rows = await this.#engine.db.read<{ event_id: string }>(sql`
      SELECT event_id FROM ${consumer.table}
      WHERE ${allOf(
        inLane(DISCARDED),
        new SubjectFilter(subjects).condition(sql`subject`),
        from && sql`finalized_at >= ${from.getTime()}::bigint`,
        to && sql`finalized_at < ${to.getTime()}::bigint`,
      )} ORDER BY position`);
    const change = { ...resumption, applies: sql`state = ${DISCARDED}` };
    const { changed } = await changeTasks(
      this.#engine,
      consumer,
      rows.map((row) => row.event_id),
      change,
    );
    return changed.length;
  }

  async #change(eventIds: string | readonly string[], change: TaskChange): Promise<TaskChangeResult> {
    check('The event ids', eventIds, someEventIds);
    return changeTasks(this.#engine, await this.#find(), [eventIds].flat(), change);
  }

  #find(): Promise<ConsumerRef> {
    return requireConsumer(this.#engine, this.consumer);
  }
}

function toTask(row: TaskRow): Task {
  return {
    eventId: row.event_id,
    subject: row.subject,
    state: row.state,
    attemptCount: row.attempt_count,
    retryCount: row.retry_count,
    errors: row.attempted_error ?? [],
    scheduleAt: row.schedule_at,
    attemptedAt: row.attempted_at ?? undefined,
    finalizedAt: row.finalized_at ?? undefined,
    createdAt: row.created_at,
    updatedAt: row.updated_at,
    keyTurn: row.key_turn === null ? undefined : row.key_turn === 1 ? 'holds' : 'waits',
  };
}
