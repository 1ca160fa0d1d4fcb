// What the run and its processes tell each other.

/** Shorter than the defaults, so that more faults fit in a run. */
export const TIMEOUTS = { workerTimeout: 3000, queryTimeout: 4000, pollInterval: 250 };

/** The `application_name` of the app's own connections, as opposed to the engine's. */
export const APP_NAME = 'app';

export interface ChildSettings {
  url: string;
  seed: number;
  clockShift: number;
  /** Where a worker notes its deliveries. */
  directory: string;
  /** The lanes of a publisher. */
  lanes: number[];
}

/**
 * `allow` lets publishers go up to a batch. `freeze` has a worker stop itself just before its next ack.
 * `stall` has each of a Nest app's handlers leave its next transaction idle for too long.
 */
export type Order =
  { type: 'allow'; batches: number } | { type: 'add consumer' } | { type: 'freeze' | 'stall' };

export type Report = { type: 'ready' } | { type: 'frozen' } | { type: 'log'; level: string; text: string };
