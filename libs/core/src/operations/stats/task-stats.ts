import { TaskState } from '../../queue/tasks/task.js';
import type { Unreadable } from '../ask-each.js';

export const STATES = {
  available: TaskState.Available,
  running: TaskState.Running,
  retryable: TaskState.Retryable,
  completed: TaskState.Completed,
  discarded: TaskState.Discarded,
  cancelled: TaskState.Cancelled,
} as const;

export type TaskStateName = keyof typeof STATES;

export const NAMES = Object.keys(STATES) as TaskStateName[];

export type WaitReason = 'rateLimit' | 'globalConcurrency' | 'keyConcurrency' | 'ordered' | 'debounce';

export interface TaskStats {
  /** A task that waits to be recovered from a crash or a timeout counts as `available`, not as `running`. */
  tasks: Record<TaskStateName, number>;
  /** How many of the `available` tasks are not due yet. It is an estimate whenever `available` is one. */
  scheduled: number;
  /** How many of the `available` tasks wait to be recovered from a crash or a timeout. */
  recovering: number;
  /** How many of those have lost their worker twice in a row, and so run one at a time in each process. */
  isolated: number;
  /**
   * The states whose count is an estimate. In a large table these are `completed`, those with more than
   * 10,000 tasks, and in an ordered consumer `available` along with any of those.
   */
  estimated: TaskStateName[];
  /** How long the oldest unread event or due task has waited, or null if nothing waits. */
  oldestWaitingAge: number | null;
  /** The option that keeps tasks from starting at this moment, or null. */
  limitedBy: WaitReason | null;
  /** Why its table could not be read, or null. The counts are then 0. */
  unreadable: Unreadable | null;
}

export function noTasks(unreadable: Unreadable | null = null): TaskStats {
  const tasks = Object.fromEntries(NAMES.map((name) => [name, 0])) as TaskStats['tasks'];
  return {
    tasks,
    scheduled: 0,
    recovering: 0,
    isolated: 0,
    estimated: [],
    oldestWaitingAge: null,
    limitedBy: null,
    unreadable,
  };
}

export function older(one: number | null, other: number | null | undefined): number | null {
  return other === null || other === undefined ? one : Math.max(0, one ?? 0, other);
}

export function markRecovering(stats: TaskStats, count: number): void {
  const moved = Math.min(count, stats.tasks.running);
  stats.tasks.running -= moved;
  stats.tasks.available += moved;
  stats.recovering += moved;
}
