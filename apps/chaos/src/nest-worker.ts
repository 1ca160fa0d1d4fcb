// A Nest app on TypeORM. Each of its handlers writes a row, sends an event and writes to a store, all or nothing.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import {
  KanthorQ,
  KanthorQModule,
  type Message,
  OnMessage,
  Projection,
  type ProjectionMessage,
  Subscribe,
} from 'nestjs-kanthorq';
import type { Client } from 'pg';
import { DataSource, type EntityManager } from 'typeorm';
import { APP_POOL, logger, PATIENT, report, settings, untilDone } from './child.js';
import { chance, NEST_HANDLERS, type NestHandler } from './plan.js';
import { APP_NAME, type Order, TIMEOUTS } from './protocol.js';

type Host = TransactionHost<TransactionalAdapterTypeOrm>;

/** The handlers whose next transaction is to sit idle until PostgreSQL ends it. */
const stalling = new Set<string>();
process.on('message', (order: Order) => {
  if (order.type === 'stall') for (const handler of Object.keys(NEST_HANDLERS)) stalling.add(handler);
});

@Injectable()
class Effects {
  constructor(@Inject(KanthorQ) private readonly q: KanthorQ) {}

  /** The send and the write are given no `tx`, so they must find it themselves. */
  async make(handler: NestHandler, n: number, tx: EntityManager): Promise<void> {
    await tx.query('INSERT INTO ledger.effects (consumer, n) VALUES ($1, $2)', [handler, n]);
    if (stalling.delete(handler)) {
      await tx.query('SET LOCAL idle_in_transaction_session_timeout = 20');
      await sleep(500);
    } else if (chance(settings.seed, 'slow', n) < 0.05) {
      await sleep(50);
    }
    await this.q.publisher('sent').send({ subject: handler, body: n });
    await (await this.q.store('written')).write(`${handler}-${n}`, { type: handler, data: n });
  }
}

@Injectable()
class Billing {
  constructor(
    @Inject(Effects) private readonly effects: Effects,
    @Inject(TransactionHost) private readonly host: Host,
  ) {}

  @Subscribe(NEST_HANDLERS.orders, { ...PATIENT, consumer: 'orders', concurrency: 3, transactional: true })
  async order({ event, task, tx }: Message<number>): Promise<void> {
    await this.effects.make('orders', event.body, tx);
    if (task.attemptCount === 1 && chance(settings.seed, 'throw', event.body) < 0.01)
      throw new Error('Planned.');
  }

  @Subscribe(NEST_HANDLERS.invoices, { ...PATIENT, consumer: 'invoices', concurrency: 3 })
  @Transactional()
  async invoice({ event, ack }: Message<number>): Promise<void> {
    await this.effects.make('invoices', event.body, this.host.tx);
    await ack();
  }
}

@Projection({
  name: 'balances',
  store: 'default',
  streamWildcards: ['entity-%'],
  partitions: 4,
  concurrency: 2,
  backoff: 200,
  transactional: true,
  ackStrategy: 'batched',
})
class Balances {
  constructor(@Inject(Effects) private readonly effects: Effects) {}

  @OnMessage(NEST_HANDLERS.balances)
  on({ storedMessage, tx }: ProjectionMessage): Promise<void> {
    return this.effects.make('balances', storedMessage.message.data as number, tx);
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({
      type: 'postgres',
      url: settings.url,
      applicationName: APP_NAME,
      retryAttempts: 1000,
      retryDelay: 200,
      extra: {
        ...APP_POOL,
        // TypeORM gives a silent connection back to its pool, which must not keep it for ever.
        maxLifetimeSeconds: 5,
        // It listens for a new connection's errors a tick too late, and one in that tick would end the process.
        onConnect: (client: Client) => client.on('error', () => {}),
      },
    }),
    ClsModule.forRoot({
      global: true,
      plugins: [
        new ClsPluginTransactional({
          adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
        }),
      ],
    }),
    KanthorQModule.forRootAsync({
      inject: [TransactionHost],
      useFactory: (host: Host) => ({
        connection: settings.url,
        transaction: () => host.tx,
        logger,
        telemetry: false,
        ...TIMEOUTS,
      }),
    }),
  ],
  providers: [Effects, Billing, Balances],
})
class App {}

await untilDone(() => NestFactory.createApplicationContext(App, { logger: false, abortOnError: false }));
report({ type: 'ready' });
