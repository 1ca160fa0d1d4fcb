import type pg from 'pg';
import type { EntityManager } from 'typeorm';
import type { BenchEvent, Body } from '../events.js';
import type { ContenderName, Tuning } from '../settings.js';

/** Limits that hold in all processes together. */
export interface Limits {
  rateLimit?: { max: number; per: number };
  globalConcurrency?: number;
  keyConcurrency?: number;
  /** Events with the rare subject go first. */
  priority?: boolean;
  debounce?: { wait: number };
}

/** What is asked of a contender. A scenario lists only those that can do what it asks. */
export interface Workload {
  consumers?: number;
  filter?: string;
  ordered?: boolean;
  /** Write to a message store, and read it with a projection. */
  projection?: boolean;
  concurrency?: number;
  /** Latency is measured rather than a rate, so settings that trade one for the other favour it. */
  lowLatency?: boolean;
  /** Handlers insert an order in the transaction that holds their ack, so many messages to a transaction. */
  transactional?: { messages: number };
  /** Each event is sent with an id of the sender's. */
  ownIds?: boolean;
  /** Each send is a write to a message store, with the expected version, to entities that get so many messages. */
  messagesPerEntity?: number;
  limits?: Limits;
  schedules?: boolean;
}

/** All that a process needs to reach one measurement's queue. */
export interface Setup {
  contender: ContenderName;
  postgresUrl: string;
  redisPort?: number;
  tuning: Tuning;
  workload: Workload;
}

export interface Producer {
  /** Only contenders of the `transactions` scenario are given a `tx`. */
  send(event: BenchEvent, tx?: EntityManager): Promise<unknown>;
  sendBatch(events: BenchEvent[]): Promise<unknown>;
  /** Sets or replaces a schedule. `cron` has seconds, and is in UTC. */
  schedule?(name: string, cron: string, event: BenchEvent): Promise<unknown>;
  close(): Promise<void>;
}

export type Handler = (body: Body, consumer: number) => void | Promise<void>;

export interface Worker {
  /** Begins to take work. A drain's clock starts just before this. */
  start(): Promise<void>;
  /** Resolves once so many acks are believed stored, for a worker that can tell. It spares the database polls. */
  flushed?(acks: number): Promise<void>;
  /** Reads the statistics that a dashboard would show. Returns how many consumers they cover. */
  stats?(): Promise<number>;
  close(): Promise<void>;
}

export interface Contender {
  /** Creates the tables, and the consumers if there is such a thing. */
  install(): Promise<void>;
  openProducer(): Promise<Producer>;
  /** Loads and connects, but takes no work yet. */
  openWorker(handler: Handler): Promise<Worker>;
  /** Asks the server how many events it holds. Called before any is handled. */
  countStored(db: pg.Client): Promise<number>;
  /** Asks the server how many of `expected` acks it has not stored. */
  countUnacked(db: pg.Client, expected: number): Promise<number>;
}

export async function countRows(db: pg.Client, from: string): Promise<number> {
  const { rows } = await db.query<{ count: string }>(`SELECT count(*) FROM ${from}`);
  return Number(rows[0]!.count);
}

/** An error that a library only reports must still fail the measurement. */
export function crash(error: unknown): never {
  console.error(error);
  process.exit(1);
}
