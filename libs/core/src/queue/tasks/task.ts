import { raw, type Sql, sql } from '../../database/sql.js';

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
  /** Under `ordered` or `keyConcurrency`, whether it has its key's turn or waits for it. */
  keyTurn: 'holds' | 'waits' | undefined;
  /** What its handler last gave `message.progress`. */
  progress?: unknown;
  /** What its handler returned, under `keepResult`. */
  result?: unknown;
  /** It completed unhandled, because `debounce` let a later event of its key take its place. */
  superseded?: boolean;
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

export const unfinished: Sql = sql`state IN (${AVAILABLE}, ${RETRYABLE}, ${RUNNING})`;
