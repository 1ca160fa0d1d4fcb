import { type Job, PgBoss, type SendOptions } from 'pg-boss';
import { type BenchEvent, type Body, RARE_SUBJECT } from '../events.js';
import { range } from '../statistics.js';
import {
  type Contender,
  countRows,
  crash,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';
import { INSERT_ORDER, orderValues } from './orders.js';

const QUEUE: string = 'bench';

export function create({ postgresUrl, tuning, workload }: Setup): Contender {
  const settings = tuning['pg-boss'];
  const notify = Boolean(workload.lowLatency || settings.notifyAlways);
  const { transactional, limits } = workload;
  // A limit for all jobs is that of a group which holds them all.
  const groupConcurrency = limits?.keyConcurrency ?? limits?.globalConcurrency;

  function optionsOf({ subject, key = 'all' }: BenchEvent): Pick<SendOptions, 'group' | 'priority'> {
    return {
      ...(groupConcurrency && { group: { id: key } }),
      ...(limits?.priority && subject === RARE_SUBJECT && { priority: 1 }),
    };
  }

  async function connect(useListenNotify: boolean, schedule: boolean = false): Promise<PgBoss> {
    const boss = new PgBoss({
      connectionString: postgresUrl,
      max: settings.poolSize,
      schedule,
      cronMonitorIntervalSeconds: settings.cronMonitorIntervalSeconds,
      useListenNotify,
    });
    // It also reports as errors what it calls warnings, which cost no job.
    boss.on('error', (error) => error.message.startsWith('Warning:') || crash(error));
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
      send: (event) => boss.send(QUEUE, event.body, optionsOf(event)),
      sendBatch: (events) =>
        boss.insert(
          QUEUE,
          events.map((event) => ({ data: event.body, ...optionsOf(event) })),
        ),
      schedule: (key, cron, { body }) => boss.schedule(QUEUE, cron, body, { key, precision: 'second' }),
      close: () => boss.stop(),
    };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    const boss = await connect(notify, workload.schedules);
    const options = {
      batchSize: settings.batchSize,
      localConcurrency: workload.lowLatency ? 1 : settings.localConcurrency,
      // A batch's jobs run one after another, so slow handlers each need a worker of their own.
      ...(workload.concurrency && { batchSize: 1, localConcurrency: workload.concurrency }),
      ...(transactional && {
        batchSize: transactional.messages,
        localConcurrency: settings.transactionsAtOnce,
      }),
      ...(groupConcurrency && { groupConcurrency }),
      burstWhenBatchFull: true,
      pollingIntervalSeconds: settings.pollingInterval / 1000,
      notifyPollingIntervalSeconds: settings.pollingInterval / 1000,
    };

    async function work(localConcurrency: number): Promise<void> {
      async function handle(jobs: Job<Body>[], store?: (body: Body) => Promise<unknown>): Promise<void> {
        for (const { data } of jobs) {
          if (store) await store(data);
          await handler(data, 0);
        }
        if (options.batchSize === 1) boss.notifyWorker(await workerId);
      }
      const own = { ...options, localConcurrency };
      const workerId: Promise<string> = transactional
        ? boss.work(QUEUE, { ...own, transactional: true }, (jobs: Job<Body>[], tx) =>
            handle(jobs, (body) => tx.executeSql(INSERT_ORDER, orderValues(body))),
          )
        : boss.work<Body>(QUEUE, own, (jobs) => handle(jobs));
      await workerId;
    }

    return {
      async start(): Promise<void> {
        if (options.batchSize > 1) return work(options.localConcurrency);
        // Batches of one have no burst mode. Each worker is started apart, so that it can skip its own pause.
        await Promise.all(range(options.localConcurrency).map(() => work(1)));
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
