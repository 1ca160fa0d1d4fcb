import { Logger, makeWorkerUtils, run, runMigrations, type Runner } from 'graphile-worker';
import pg from 'pg';
import type { Body } from '../events.js';
import {
  type Contender,
  countRows,
  crash,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';

const TASK: string = 'bench';
// A completed job is deleted, so every row is an unfinished job.
const JOBS: string = 'graphile_worker._private_jobs';

// The default logger prints a line per job.
const logger: Logger = new Logger(() => (level, message) => {
  if (level === 'error') console.error(message);
});

export function create({ contender, postgresUrl: connectionString, tuning }: Setup): Contender {
  const settings = contender === 'graphile' ? tuning.graphile : tuning['graphile-batched'];

  async function openProducer(): Promise<Producer> {
    const utils = await makeWorkerUtils({
      connectionString,
      logger,
      maxPoolSize: settings.publisherPoolSize,
    });
    return {
      send: ({ body }) => utils.addJob(TASK, body),
      sendBatch: (events) => utils.addJobs(events.map(({ body }) => ({ identifier: TASK, payload: body }))),
      close: async () => utils.release(),
    };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    const pgPool = new pg.Pool({ connectionString, max: settings.maxPoolSize });
    pgPool.on('error', crash).on('connect', (client) => client.on('error', crash));
    await runMigrations({ pgPool, logger });
    let runner: Runner | undefined;
    return {
      async start(): Promise<void> {
        runner = await run({
          pgPool,
          logger,
          noHandleSignals: true,
          parsedCronItems: [],
          taskList: { [TASK]: (payload) => handler(payload as Body, 0) },
          preset: {
            worker: {
              concurrentJobs: settings.concurrentJobs,
              localQueue: { size: settings.localQueueSize },
              completeJobBatchDelay: settings.completeJobBatchDelay,
              failJobBatchDelay: settings.completeJobBatchDelay,
            },
          },
        });
      },
      async close(): Promise<void> {
        await runner?.stop();
        await pgPool.end();
      },
    };
  }

  return {
    install: () => runMigrations({ connectionString, logger }),
    openProducer,
    openWorker,
    countStored: (db) => countRows(db, JOBS),
    countUnacked: (db) => countRows(db, JOBS),
  };
}
