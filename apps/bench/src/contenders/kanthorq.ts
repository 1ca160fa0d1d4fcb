import { type INestApplicationContext, Injectable, type Provider } from '@nestjs/common';
import { KanthorQ, type Message, Publisher, Subscribe } from 'nestjs-kanthorq';
import type pg from 'pg';
import type { Body } from '../events.js';
import { range } from '../statistics.js';
import {
  type Contender,
  countRows,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';
import { prepareApp, SCHEMA, startApp } from './kanthorq-app.js';

const COMPLETED: number = 101;

export function create({ contender, postgresUrl, tuning, workload }: Setup): Contender {
  const consumers = range(workload.consumers ?? 1);
  const { concurrency } = tuning.kanthorq;
  const batchSize = workload.ordered ? tuning.kanthorq.orderedBatchSize : tuning.kanthorq.batchSize;
  const options = {
    ...(contender === 'kanthorq' && { concurrency, batchSize }),
    ...(workload.concurrency !== undefined && { concurrency: workload.concurrency }),
    ...(workload.ordered && { ordered: true as const }),
  };

  function listener(index: number, handler: Handler): Provider {
    @Injectable()
    class Listener {
      @Subscribe(workload.filter ?? 'order.>', { consumer: `bench_${index}`, ...options })
      onOrder({ event }: Message<Body>): void | Promise<void> {
        return handler(event.body, index);
      }
    }
    return Listener;
  }

  async function install(): Promise<void> {
    const app = await startApp(
      postgresUrl,
      consumers.map((index) => listener(index, () => {})),
    );
    await app.close();
  }

  async function openProducer(): Promise<Producer> {
    const app = await startApp(postgresUrl, []);
    const publisher = app.get(Publisher);
    return {
      send: (event, tx) => (tx ? publisher.send(event, { tx }) : publisher.send(event)),
      sendBatch: (events) => publisher.send(events),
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
    const prepared = await prepareApp(postgresUrl, [
      counter,
      ...consumers.map((index) => listener(index, handler)),
    ]);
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
      close: async () => app?.close(),
    };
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
    countUnacked,
  };
}
