import { createPostgresBackend, type Job, Queue, Worker } from 'bullmq';
import type { Body } from '../events.js';
import { asProducer, asWorker, QUEUE, workerOptions } from './bullmq.js';
import { type Contender, countRows, type Setup } from './contender.js';

export function create({ postgresUrl, tuning, workload }: Setup): Contender {
  const { concurrency, poolSize, removeOnComplete } = tuning['bullmq-postgres'];
  const connection = { connectionString: postgresUrl, max: poolSize };

  return {
    async install(): Promise<void> {
      const queue = new Queue(QUEUE, { connection: { ...connection, migrate: true } }, createPostgresBackend);
      await queue.waitUntilReady();
      await queue.close();
    },
    openProducer: () =>
      asProducer(
        new Queue(QUEUE, { connection }, createPostgresBackend),
        {
          removeOnComplete: Boolean(removeOnComplete),
        },
        workload,
      ),
    openWorker: (handler) =>
      asWorker(
        new Worker(
          QUEUE,
          async (job: Job<Body>) => handler(job.data, 0),
          { connection, ...workerOptions(concurrency, workload) },
          createPostgresBackend,
        ),
      ),
    countStored: (db) => countRows(db, 'bullmq.job'),
    countUnacked: (db) => countRows(db, "bullmq.job WHERE state <> 'completed'"),
  };
}
