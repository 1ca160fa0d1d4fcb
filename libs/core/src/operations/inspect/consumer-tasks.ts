import { anEventId } from '../../events/event.js';
import { requireConsumer } from '../../queue/consumers/consumer-registry.js';
import { readTasks } from '../../queue/tasks/read-tasks.js';
import {
  checkFilter,
  matchesTaskFilter,
  TASK_FILTER_RULES,
  type TaskFilter,
} from '../../queue/tasks/task-filter.js';
import { type Task, TaskState } from '../../queue/tasks/task.js';
import { Tasks } from '../../queue/tasks/tasks.js';
import type { Engine } from '../../runtime/engine.js';
import { checkOptions, wholeNumber } from '../../support/rules.js';
import { type Failures, readFailures } from './failure-groups.js';
import { decodePreview } from './list-events.js';
import { findTasksByTime } from './tasks-by-time.js';

export interface BrowseTasksOptions extends TaskFilter {
  /** The `eventId` of the last task of the page before. */
  after?: string;
  /** Default 50. */
  limit?: number;
}

/** A task with what a list shows of its event. */
export interface TaskSummary extends Task {
  /** What the list is in order of: when the task is due, began, was given up or was made. */
  time: number;
  /** It is Available, but not due yet. */
  scheduled: boolean;
  /** It is Running, but has lost its worker or timed out, and waits for another. */
  recovering: boolean;
  key: string | undefined;
  /** The bytes of its event's body. Undefined if the event has been deleted. */
  size: number | undefined;
  /** The first 200 of them as text, if the format is `json`. */
  preview: string | undefined;
}

/** The tasks of one consumer, with the lists that somebody on call needs. */
export class ConsumerTasks extends Tasks {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine, consumer: string) {
    super(engine, consumer);
    this.#engine = engine;
  }

  /**
   * A page of the tasks that match, in order of time: the unfinished states by what is due or began first, and
   * the others latest first. As in the stats, a task that waits to be recovered counts as Available.
   */
  async browse(options: BrowseTasksOptions = {}): Promise<TaskSummary[]> {
    const rules = { ...TASK_FILTER_RULES, after: anEventId, limit: wholeNumber(1, 100_000) };
    checkOptions('tasks.browse', options, rules);
    const { scheduled, state = scheduled ? TaskState.Available : undefined, after, limit = 50 } = options;
    const engine = this.#engine;
    const consumer = await requireConsumer(engine, this.consumer);
    const condition = matchesTaskFilter(options);
    const found = await findTasksByTime(engine, { consumer, state, scheduled, condition, after, limit });
    const ids = found.map((row) => row.event_id);
    const tasks = new Map((await readTasks(engine, consumer, ids)).map((task) => [task.eventId, task]));
    return found.flatMap(({ event_id: id, time, key, size, preview, ...flags }) => {
      const task = tasks.get(id);
      if (!task) return [];
      return {
        ...task,
        time,
        // It may have moved on between the two reads.
        scheduled: flags.scheduled && task.state === TaskState.Available,
        recovering: flags.recovering && task.state === TaskState.Running,
        key: key ?? undefined,
        size: size ?? undefined,
        preview: decodePreview(preview),
      };
    });
  }

  /** The Discarded (the default) or Retryable tasks that match, grouped by their last error. */
  async failures(filter: TaskFilter = {}): Promise<Failures> {
    const { Discarded, Retryable } = TaskState;
    checkFilter('tasks.failures', filter, [Discarded, Retryable]);
    const consumer = await requireConsumer(this.#engine, this.consumer);
    return readFailures(this.#engine, consumer, filter.state ?? Discarded, matchesTaskFilter(filter));
  }
}
