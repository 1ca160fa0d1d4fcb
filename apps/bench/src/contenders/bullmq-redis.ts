import { type Job, Queue, Worker } from 'bullmq';
import type { Body } from '../events.js';
import { asProducer, asWorker, QUEUE, workerOptions } from './bullmq.js';
import type { Contender, Setup } from './contender.js';

export function create({ redisPort, tuning, workload }: Setup): Contender {
  const { concurrency, removeOnComplete } = tuning['bullmq-redis'];
  if (!redisPort) throw new Error('BullMQ on Redis needs the Redis that the benchmark starts.');
  const connection = { host: '127.0.0.1', port: redisPort };

  async function countUnfinished(): Promise<number> {
    const queue = new Queue(QUEUE, { connection });
    try {
      return await queue.getJobCountByTypes('waiting', 'active', 'delayed', 'prioritized', 'failed');
    } finally {
      await queue.close();
    }
  }

  return {
    install: async () => {},
    openProducer: () =>
      asProducer(new Queue(QUEUE, { connection }), { removeOnComplete: Boolean(removeOnComplete) }, workload),
    openWorker: (handler) =>
      asWorker(
        new Worker(QUEUE, async (job: Job<Body>) => handler(job.data, 0), {
          connection,
          ...workerOptions(concurrency, workload),
        }),
      ),
    countStored: countUnfinished,
    countUnacked: countUnfinished,
  };
}
