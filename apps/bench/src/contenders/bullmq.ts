// What BullMQ's two backends have in common.
import type { EventEmitter } from 'node:events';
import type { JobsOptions, WorkerOptions } from 'bullmq';
import { type BenchEvent, type Body, RARE_SUBJECT } from '../events.js';
import { crash, type Limits, type Producer, type Worker, type Workload } from './contender.js';

export const QUEUE: string = 'bench';

interface Connected extends Pick<EventEmitter, 'on'> {
  waitUntilReady(): Promise<unknown>;
  close(): Promise<void>;
}

interface BullQueue extends Connected {
  add(name: string, data: Body, opts: JobsOptions): Promise<unknown>;
  addBulk(jobs: { name: string; data: Body; opts: JobsOptions }[]): Promise<unknown>;
  setGlobalConcurrency(concurrency: number): Promise<unknown>;
  upsertJobScheduler(
    id: string,
    repeat: { pattern: string; tz: string },
    job: { name: string; data: Body; opts: JobsOptions },
  ): Promise<unknown>;
}

/** The limits that BullMQ takes with each job. */
function limitsOf({ subject, key }: BenchEvent, { priority, debounce }: Limits): JobsOptions {
  return {
    // A job without a priority goes before all that have one.
    ...(priority && subject !== RARE_SUBJECT && { priority: 1 }),
    ...(debounce && {
      delay: debounce.wait,
      deduplication: { id: key!, ttl: debounce.wait, extend: true, replace: true },
    }),
  };
}

export async function asProducer(
  queue: BullQueue,
  opts: JobsOptions,
  { limits }: Workload,
): Promise<Producer> {
  queue.on('error', crash);
  await queue.waitUntilReady();
  if (limits?.globalConcurrency) await queue.setGlobalConcurrency(limits.globalConcurrency);
  const optionsOf = (event: BenchEvent): JobsOptions =>
    limits ? { ...opts, ...limitsOf(event, limits) } : opts;
  return {
    send: (event) => queue.add(event.subject, event.body, optionsOf(event)),
    sendBatch: (events) =>
      queue.addBulk(
        events.map((event) => ({ name: event.subject, data: event.body, opts: optionsOf(event) })),
      ),
    schedule: (id, pattern, { subject, body }) =>
      queue.upsertJobScheduler(id, { pattern, tz: 'UTC' }, { name: subject, data: body, opts }),
    close: () => queue.close(),
  };
}

export function workerOptions(
  tunedConcurrency: number,
  { concurrency = tunedConcurrency, limits }: Workload,
): Pick<WorkerOptions, 'concurrency' | 'limiter' | 'autorun'> {
  const rate = limits?.rateLimit;
  return { concurrency, autorun: false, ...(rate && { limiter: { max: rate.max, duration: rate.per } }) };
}

export async function asWorker(worker: Connected & { run(): Promise<unknown> }): Promise<Worker> {
  worker.on('error', crash);
  await worker.waitUntilReady();
  return {
    start: async () => void worker.run().catch(crash),
    close: () => worker.close(),
  };
}
