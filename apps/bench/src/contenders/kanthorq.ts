import { randomUUID } from 'node:crypto';
import { type INestApplicationContext, Injectable, type Provider } from '@nestjs/common';
import { KanthorQ, type Message, Publisher, Subscribe } from 'nestjs-kanthorq';
import type pg from 'pg';
import { type Body, RARE_SUBJECT } from '../events.js';
import { range, sum } from '../statistics.js';
import {
  type Contender,
  countRows,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';
import { prepareApp, SCHEMA, startApp } from './kanthorq-app.js';
import { INSERT_ORDER, orderValues } from './orders.js';

const COMPLETED: number = 101;

export function create({ contender, postgresUrl, tuning, workload }: Setup): Contender {
  const consumers = range(workload.consumers ?? 1);
  const { concurrency } = tuning.kanthorq;
  const batchSize = workload.ordered ? tuning.kanthorq.orderedBatchSize : tuning.kanthorq.batchSize;
  const { transactional, limits: { priority, ...limits } = {} } = workload;
  const transactions = transactional && tuning['kanthorq-default'].transactionsAtOnce;
  const unkept = contender === 'kanthorq-unkept';
  const options = {
    ...(!contender.endsWith('-default') && { concurrency, batchSize }),
    ...(unkept && { keepCompleted: 0 }),
    ...(workload.concurrency !== undefined && { concurrency: workload.concurrency }),
    ...(workload.ordered && { ordered: true as const }),
    ...(transactional && { transactional: true, concurrency: transactions }),
    ...(transactional && transactional.messages > 1 && { batch: true, batchSize: transactional.messages }),
    ...(priority && { priority: [RARE_SUBJECT] }),
    ...limits,
  };

  function listener(index: number, handler: Handler): Provider {
    async function store(messages: Message<Body>[]): Promise<void> {
      for (const { event, tx } of messages) {
        await tx.query(INSERT_ORDER, orderValues(event.body));
        await handler(event.body, index);
      }
    }
    @Injectable()
    class Listener {
      @Subscribe(workload.filter ?? 'order.>', { consumer: `bench_${index}`, ...options })
      onOrder(given: Message<Body> | Message<Body>[]): void | Promise<void> {
        if (Array.isArray(given)) return store(given);
        return transactional ? store([given]) : handler(given.event.body, index);
      }
    }
    return Listener;
  }

  async function install(): Promise<void> {
    const listeners = consumers.map((index) => listener(index, () => {}));
    const app = await startApp(postgresUrl, listeners, transactions);
    await app.close();
  }

  async function openProducer(): Promise<Producer> {
    const app = await startApp(postgresUrl, []);
    const publisher = app.get(Publisher);
    const q = app.get(KanthorQ);
    return {
      send(event, tx): Promise<unknown> {
        if (workload.ownIds) return publisher.send({ ...event, id: randomUUID() });
        return tx ? publisher.send(event, { tx }) : publisher.send(event);
      },
      sendBatch: (events) => publisher.send(events),
      schedule: (name, cron, { subject, body }) => q.schedule(name).set({ cron, event: { subject, body } }),
      close: () => app.close(),
    };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    let completed = 0;
    let onCompleted: (() => void) | undefined;
    const counter: Provider = {
      provide: 'counter',
      inject: [KanthorQ],
      useFactory(q: KanthorQ): object {
        q.on('completed', () => {
          completed++;
          onCompleted?.();
        });
        return {};
      },
    };
    const listeners = consumers.map((index) => listener(index, handler));
    const prepared = await prepareApp(postgresUrl, [counter, ...listeners], transactions);
    let app: INestApplicationContext | undefined;
    return {
      async start(): Promise<void> {
        app = await prepared.start();
      },
      flushed: (acks) =>
        new Promise((resolve) => {
          onCompleted = (): void => (completed >= acks ? resolve() : undefined);
          onCompleted();
        }),
      stats: async () => (await app!.get(KanthorQ).stats()).consumers.length,
      close: async () => app?.close(),
    };
  }

  /** Finished tasks that are not kept cannot be counted, so this counts all that is not finished. */
  async function countUnfinished(): Promise<number> {
    const q = await KanthorQ.connect({ connection: postgresUrl, schema: SCHEMA, cleanUpInterval: false });
    try {
      const stats = await q.stats();
      return sum(
        stats.consumers.flatMap(({ lag, tasks }) => [
          lag,
          tasks.available,
          tasks.running,
          tasks.retryable,
          tasks.discarded,
          tasks.cancelled,
        ]),
      );
    } finally {
      await q.close();
    }
  }

  async function countUnacked(db: pg.Client, expected: number): Promise<number> {
    const tasks = consumers.map((index) => `SELECT state FROM ${SCHEMA}.kanthorq_consumer_bench_${index}`);
    return (
      expected - (await countRows(db, `(${tasks.join(' UNION ALL ')}) tasks WHERE state = ${COMPLETED}`))
    );
  }

  return {
    install,
    openProducer,
    openWorker,
    countStored: (db) => countRows(db, `${SCHEMA}.kanthorq_stream_default`),
    countUnacked: unkept ? countUnfinished : countUnacked,
  };
}
