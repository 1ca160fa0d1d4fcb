/** A consumer or a projection that exists in the database, and has yet to run. */
export interface Startable {
  start(): unknown;
  /** Stops what is none of the engine's runners, which stop by themselves. */
  withdraw?(): void;
}

/** Creates what has passed every check. */
export type Registration = () => Promise<Startable>;
