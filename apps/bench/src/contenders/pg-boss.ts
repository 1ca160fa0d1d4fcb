import { PgBoss } from 'pg-boss';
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

const QUEUE: string = 'bench';

export function create({ postgresUrl, tuning, workload }: Setup): Contender {
  const settings = tuning['pg-boss'];
  const notify = Boolean(workload.lowLatency || settings.notifyAlways);

  async function connect(useListenNotify: boolean): Promise<PgBoss> {
    const boss = new PgBoss({
      connectionString: postgresUrl,
      max: settings.poolSize,
      schedule: false,
      useListenNotify,
    });
    boss.on('error', crash);
    return boss.start();
  }

  async function install(): Promise<void> {
    const boss = await connect(false);
    await boss.createQueue(QUEUE, { notify, partition: Boolean(settings.partition) });
    await boss.stop();
  }

  async function openProducer(): Promise<Producer> {
    const boss = await connect(false);
    return {
      send: ({ body }) => boss.send(QUEUE, body),
      sendBatch: (events) =>
        boss.insert(
          QUEUE,
          events.map(({ body }) => ({ data: body })),
        ),
      close: () => boss.stop(),
    };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    const boss = await connect(notify);
    const options = {
      batchSize: settings.batchSize,
      localConcurrency: workload.lowLatency ? 1 : settings.localConcurrency,
      burstWhenBatchFull: true,
      pollingIntervalSeconds: settings.pollingInterval / 1000,
      notifyPollingIntervalSeconds: settings.pollingInterval / 1000,
    };
    return {
      async start(): Promise<void> {
        await boss.work<Body>(QUEUE, options, async (jobs) => {
          for (const job of jobs) await handler(job.data, 0);
        });
      },
      close: () => boss.stop(),
    };
  }

  return {
    install,
    openProducer,
    openWorker,
    countStored: (db) => countRows(db, `pgboss.job WHERE name = '${QUEUE}'`),
    countUnacked: async (db, expected) =>
      expected - (await countRows(db, `pgboss.job WHERE name = '${QUEUE}' AND state = 'completed'`)),
  };
}
