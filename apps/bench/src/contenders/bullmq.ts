// What BullMQ's two backends have in common.
import type { EventEmitter } from 'node:events';
import type { JobsOptions } from 'bullmq';
import type { Body } from '../events.js';
import { crash, type Producer, type Worker } from './contender.js';

export const QUEUE: string = 'bench';

interface Connected extends Pick<EventEmitter, 'on'> {
  waitUntilReady(): Promise<unknown>;
  close(): Promise<void>;
}

interface BullQueue extends Connected {
  add(name: string, data: Body, opts: JobsOptions): Promise<unknown>;
  addBulk(jobs: { name: string; data: Body; opts: JobsOptions }[]): Promise<unknown>;
}

export async function asProducer(queue: BullQueue, opts: JobsOptions): Promise<Producer> {
  queue.on('error', crash);
  await queue.waitUntilReady();
  return {
    send: ({ subject, body }) => queue.add(subject, body, opts),
    sendBatch: (events) =>
      queue.addBulk(events.map(({ subject, body }) => ({ name: subject, data: body, opts }))),
    close: () => queue.close(),
  };
}

export async function asWorker(worker: Connected & { run(): Promise<unknown> }): Promise<Worker> {
  worker.on('error', crash);
  await worker.waitUntilReady();
  return {
    start: async () => void worker.run().catch(crash),
    close: () => worker.close(),
  };
}
