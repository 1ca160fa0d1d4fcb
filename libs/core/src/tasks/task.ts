import { raw, type Sql } from '../database/sql.js';
import { describeThrown, toStorable } from '../support/text.js';

export enum TaskState {
  Available = 1,
  Running = 2,
  Completed = 101,
  Retryable = 102,
  Cancelled = -101,
  Discarded = -102,
}

export interface TaskError {
  /** Epoch milliseconds. */
  at: number;
  message: string;
  /** Empty if what was thrown had none. */
  stack: string;
}

/** One consumer's record of handling one event. Times are epoch milliseconds, by the database's clock. */
export interface Task {
  eventId: string;
  subject: string;
  state: TaskState;
  /** How many times it has been delivered. */
  attemptCount: number;
  /** How many of its retries it has spent since it was created or resumed. */
  retryCount: number;
  /** The latest 50, oldest first. */
  errors: TaskError[];
  /** When it is due. While it is Running, when its claim lapses. */
  scheduleAt: number;
  attemptedAt: number | undefined;
  finalizedAt: number | undefined;
  createdAt: number;
  updatedAt: number;
  /** In an ordered consumer, whether it has its key's turn or waits for it. */
  keyTurn: 'holds' | 'waits' | undefined;
}

export type Failure = Omit<TaskError, 'at'>;

export function toFailure(thrown: unknown): Failure {
  const { message, stack = '' } = describeThrown(thrown);
  return { message: toStorable(message, 4000), stack: toStorable(stack, 8000) + causesOf(thrown) };
}

const MAX_CAUSES = 5;

/** A stack leaves out `cause`, which for an error such as "fetch failed" is the whole reason. */
function causesOf(thrown: unknown): string {
  let lines = '';
  try {
    for (
      let depth = 0;
      depth < MAX_CAUSES && thrown instanceof Error && thrown.cause !== undefined;
      depth++
    ) {
      thrown = thrown.cause;
      // A plain object may be a request with its credentials.
      if (!(thrown instanceof Error) && typeof thrown !== 'string') break;
      lines += `\nCaused by: ${toStorable(describeThrown(thrown).message, 500)}`;
    }
  } catch {
    // A getter threw.
  }
  return lines;
}

// Literals, because PostgreSQL uses a partial index only when it can see the value.
export const AVAILABLE: Sql = raw(TaskState.Available);
export const RUNNING: Sql = raw(TaskState.Running);
export const COMPLETED: Sql = raw(TaskState.Completed);
export const RETRYABLE: Sql = raw(TaskState.Retryable);
export const CANCELLED: Sql = raw(TaskState.Cancelled);
export const DISCARDED: Sql = raw(TaskState.Discarded);
export const HOLDS_KEY: Sql = raw(1);
export const WAITS_FOR_KEY: Sql = raw(2);
