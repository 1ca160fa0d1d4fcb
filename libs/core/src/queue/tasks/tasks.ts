import {
  resolveTransaction,
  type TransactionOptions,
  writeIn,
} from '../../database/transactions/transaction-handle.js';
import { anEventId, someEventIds } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import {
  anything,
  check,
  checkOptions,
  milliseconds,
  oneOf,
  wholeNumber,
  withMethods,
} from '../../support/rules.js';
import { type RegisteredConsumer, requireRegistered } from '../consumers/consumer-registry.js';
import { cancelInTransaction } from './cancel-in-transaction.js';
import {
  cancellation,
  changeTasks,
  dismissal,
  hastening,
  resumption,
  retrying,
  skipping,
  type TaskChange,
  type TaskChangeResult,
} from './change-tasks.js';
import { listTasks, type ListTasksOptions, readTasks } from './read-tasks.js';
import {
  aState,
  cancellingRunning,
  changeMatching,
  changeUnread,
  checkFilter,
  listNotedCancels,
  TASK_FILTER_RULES,
  type TaskFilter,
} from './task-filter.js';
import { waitForTask, type WaitForTaskOptions } from './task-waiters.js';
import { type Task, TaskState } from './task.js';

export interface ResumeDiscardedOptions {
  subjects?: string | readonly string[];
  /** Only tasks that were discarded at or after this time. */
  from?: Date;
  /** Only tasks that were discarded before this time. */
  to?: Date;
}

const { Available, Running, Retryable, Discarded, Cancelled } = TaskState;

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
    return (await readTasks(this.#engine, (await this.#find()).ref, [eventId]))[0];
  }

  async list(options: ListTasksOptions = {}): Promise<Task[]> {
    checkOptions('tasks.list', options, {
      state: aState,
      after: anEventId,
      limit: wholeNumber(1, 100_000),
      order: oneOf('asc', 'desc'),
    });
    return listTasks(this.#engine, (await this.#find()).ref, options);
  }

  /** Resolves with the task once it is completed, discarded or cancelled, in whichever process. */
  async waitFor(eventId: string, options: WaitForTaskOptions = {}): Promise<Task> {
    check('The event id', eventId, anEventId);
    checkOptions('tasks.waitFor', options, {
      timeout: milliseconds(0),
      signal: { ...withMethods('addEventListener', 'throwIfAborted'), expected: 'an AbortSignal' },
    });
    return waitForTask(this.#engine, await this.#find(), eventId, options);
  }

  /**
   * Cancels Available, Retryable and Running tasks, and those of events that the consumer has yet to reach.
   * A running handler's signal aborts. In a transaction, all that happens when it commits.
   */
  async cancel(
    eventIds: string | readonly string[],
    options?: TransactionOptions,
  ): Promise<TaskChangeResult> {
    check('The event ids', eventIds, someEventIds);
    const engine = this.#engine;
    const found = await resolveTransaction(options, engine.settings.transaction);
    if (options) checkOptions('tasks.cancel', options, { tx: anything });
    const [consumer, ids] = [await this.#find(), [eventIds].flat()];
    return writeIn(found, options, (tx) =>
      tx ? cancelInTransaction(engine, consumer, ids, tx) : changeTasks(engine, consumer, ids, cancellation),
    );
  }

  /** Makes Discarded and Cancelled tasks Available, with fresh retries and their error history. */
  resume(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, resumption);
  }

  /** Makes Retryable tasks due now. Each keeps the retries that it has left, and its key. */
  retryNow(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, retrying);
  }

  /** Makes tasks due now that are delayed, snoozed or waiting for a retry. */
  runNow(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, hastening);
  }

  /** Makes Discarded tasks Cancelled, so that they no longer ask for attention. They keep their errors, and free their keys. */
  dismiss(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, dismissal);
  }

  /** Frees the keys that Discarded or Cancelled tasks block under `onDiscard: 'block'`. Their state stays. */
  skip(eventIds: string | readonly string[]): Promise<TaskChangeResult> {
    return this.#change(eventIds, skipping);
  }

  /** Resumes all the Discarded tasks that match, and returns how many. */
  async resumeDiscarded(options: ResumeDiscardedOptions = {}): Promise<number> {
    const { subjects, from, to } = TASK_FILTER_RULES;
    checkOptions('tasks.resumeDiscarded', options, { subjects, from, to });
    return this.retryAll(options);
  }

  /** Resumes the Discarded (the default) or Cancelled tasks that match, or runs the Retryable or Available ones now. */
  async retryAll(filter: TaskFilter = {}): Promise<number> {
    checkFilter('tasks.retryAll', filter, [Discarded, Cancelled, Retryable, Available]);
    const { state = filter.scheduled ? Available : Discarded } = filter;
    const consumer = await this.#find();
    const unread = state === Available ? await changeUnread(this.#engine, consumer, filter, 'run') : 0;
    const change = state === Discarded || state === Cancelled ? resumption : hastening;
    // Listed before the tasks, because a note may become a task in between. Resumed after them, for the order of keys.
    const noted = state === Cancelled ? await listNotedCancels(this.#engine, consumer, filter) : [];
    const stored = await changeMatching(this.#engine, consumer, state, filter, change);
    return unread + stored + (await changeTasks(this.#engine, consumer, noted, change)).changed.length;
  }

  /** Cancels the tasks that match: by default the Available and Retryable ones, with the events yet to be reached. */
  async cancelAll(filter: TaskFilter = {}): Promise<number> {
    checkFilter('tasks.cancelAll', filter, [Available, Retryable, Running]);
    const states = filter.state === undefined ? [Available, Retryable] : [filter.state];
    const consumer = await this.#find();
    let count = states.includes(Available) ? await changeUnread(this.#engine, consumer, filter, 'cancel') : 0;
    for (const state of states) {
      if (state !== Running)
        count += await changeMatching(this.#engine, consumer, state, filter, cancellation);
      if (state === Retryable) continue;
      // As in the stats, a task that waits to be recovered is Available, although its row says Running.
      const change = cancellingRunning(consumer.ref, state === Running);
      count += await changeMatching(this.#engine, consumer, Running, filter, change);
    }
    return count;
  }

  /** Dismisses the Discarded tasks that match. */
  async dismissAll(filter: TaskFilter = {}): Promise<number> {
    checkFilter('tasks.dismissAll', filter, [Discarded]);
    return changeMatching(this.#engine, await this.#find(), Discarded, filter, dismissal);
  }

  async #change(eventIds: string | readonly string[], change: TaskChange): Promise<TaskChangeResult> {
    check('The event ids', eventIds, someEventIds);
    return changeTasks(this.#engine, await this.#find(), [eventIds].flat(), change);
  }

  #find(): Promise<RegisteredConsumer> {
    return requireRegistered(this.#engine, this.consumer);
  }
}
