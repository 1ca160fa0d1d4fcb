import { type INestApplicationContext, Injectable, type Provider } from '@nestjs/common';
import { KanthorQ, OnMessage, Projection, type ProjectionMessage } from 'nestjs-kanthorq';
import type { BenchEvent, Body } from '../events.js';
import {
  type Contender,
  countRows,
  type Handler,
  type Producer,
  type Setup,
  type Worker,
} from './contender.js';
import { writeToEntities } from './entities.js';
import { prepareApp, SCHEMA, startApp } from './kanthorq-app.js';
import { INSERT_ORDER, orderValues } from './orders.js';

interface OrderCreated {
  type: 'order.created';
  data: Body;
}

const STORE: string = 'orders';

export function create({ postgresUrl, tuning, workload }: Setup): Contender {
  const { projectionBatchSize: batchSize, projectionPartitions: partitions } = tuning.kanthorq;
  const source = { name: 'bench', streamWildcards: ['order-%'], partitions };
  const transactional = workload.transactional !== undefined;
  const transactions = transactional ? partitions : undefined;

  function projection(handler: Handler): Provider {
    @Injectable()
    @Projection({ store: STORE, ...source, ackStrategy: 'batched', batchSize, transactional })
    class Orders {
      @OnMessage('order.created')
      onCreated(message: ProjectionMessage<OrderCreated>): void | Promise<void> {
        const body = message.storedMessage.message.data;
        if (!transactional) return handler(body, 0);
        return message.tx.query(INSERT_ORDER, orderValues(body)).then(() => handler(body, 0));
      }
    }
    return Orders;
  }

  async function install(): Promise<void> {
    const app = await startApp(postgresUrl, [projection(() => {})], transactions);
    await app.close();
  }

  async function openProducer(): Promise<Producer> {
    const app = await startApp(postgresUrl, []);
    const store = await app.get(KanthorQ).store<OrderCreated>(STORE);
    async function write(events: BenchEvent[]): Promise<void> {
      const streams = new Map<string, OrderCreated[]>();
      for (const { key = 'order-0', body } of events) {
        if (!streams.has(key)) streams.set(key, []);
        streams.get(key)!.push({ type: 'order.created', data: body });
      }
      await Promise.all([...streams].map(([stream, messages]) => store.write(stream, messages)));
    }
    const send = writeToEntities(workload, (stream, expectedVersion, data) =>
      store.write(stream, { type: 'order.created', data }, { expectedVersion }),
    );
    return { send, sendBatch: write, close: () => app.close() };
  }

  async function openWorker(handler: Handler): Promise<Worker> {
    const prepared = await prepareApp(postgresUrl, [projection(handler)], transactions);
    let app: INestApplicationContext | undefined;
    let closing: Promise<void> | undefined;
    const close = async (): Promise<void> => (closing ??= app?.close());
    return {
      async start(): Promise<void> {
        app = await prepared.start();
      },
      // Nothing announces a projection's last ack, so the clock runs on through a graceful shutdown.
      flushed: close,
      close,
    };
  }

  /** What a restarted projection would be given again. */
  async function countUnacked(_db: unknown, expected: number): Promise<number> {
    const app = await startApp(postgresUrl, []);
    try {
      const store = await app.get(KanthorQ).store<OrderCreated>(STORE);
      const subscription = await (await store.aggregatedStream(source)).subscription({ name: source.name });
      let unacked = 0;
      for await (const _ of subscription.getNextMessages({ count: expected })) unacked++;
      // Reading acknowledges them, so asking a second time would prove nothing.
      if (unacked > 0) throw new Error(`The projection stopped with ${unacked} acks not stored.`);
      return unacked;
    } finally {
      await app.close();
    }
  }

  return {
    install,
    openProducer,
    openWorker,
    countStored: (db) => countRows(db, `${SCHEMA}.kanthorq_stream_${STORE}`),
    countUnacked,
  };
}
