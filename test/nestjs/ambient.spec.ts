import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import { KanthorQ, KanthorQModule, type Message, Publisher, Subscribe, TaskState } from 'nestjs-kanthorq';
import { DataSource, type EntityManager } from 'typeorm';
import * as patched from 'typeorm-transactional';
import { describe, expect, onTestFinished, test } from 'vitest';
import { databaseUrl, sandbox } from '../support/harness.js';
import { type Box, compile, typeOrm } from './app.js';

interface Library {
  Transactional(): MethodDecorator;
  imports(box: Box): ModuleMetadata['imports'];
  manager(app: Awaited<ReturnType<typeof compile>>): EntityManager;
}

patched.initializeTransactionalContext({ storageDriver: patched.StorageDriver.ASYNC_LOCAL_STORAGE });

const LIBRARIES: Record<string, Library> = {
  '@nestjs-cls/transactional': {
    Transactional,
    imports: ({ schema }) => [
      typeOrm(),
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
        useFactory: (host: TransactionHost<TransactionalAdapterTypeOrm>) => ({
          schema,
          transaction: () => host.tx,
        }),
      }),
    ],
    manager: (app) => app.get<TransactionHost<TransactionalAdapterTypeOrm>>(TransactionHost).tx,
  },
  'typeorm-transactional': {
    Transactional: patched.Transactional,
    imports: ({ schema }) => [
      TypeOrmModule.forRootAsync({
        useFactory: () => ({ type: 'postgres', url: databaseUrl }),
        dataSourceFactory: async (options) => {
          onTestFinished(() => void patched.deleteDataSourceByName('default'));
          return patched.addTransactionalDataSource(new DataSource(options!));
        },
      }),
      KanthorQModule.forRootAsync({
        inject: [DataSource],
        useFactory: (dataSource: DataSource) => ({ schema, transaction: () => dataSource.manager }),
      }),
    ],
    manager: (app) => app.get(DataSource).manager,
  },
};

describe.for(Object.keys(LIBRARIES))('%s', (name) => {
  const library = LIBRARIES[name]!;

  async function setUp(handle: (message: Message<string>) => unknown = () => {}) {
    const box = sandbox();
    const seen: { body: string; inTransaction: boolean }[] = [];
    @Injectable()
    class Service {
      @library.Transactional()
      async transact(work: () => Promise<unknown>) {
        await work();
      }

      @Subscribe('plain')
      plain({ event }: Message<string>) {
        seen.push({ body: event.body, inTransaction: Boolean(library.manager(app).queryRunner) });
      }

      @library.Transactional()
      @Subscribe('wrapped', { attemptMax: 0 })
      async wrapped(message: Message<string>) {
        await handle(message);
      }

      @Subscribe('own', { attemptMax: 0, transactional: true })
      own(message: Message<string>) {
        return handle(message);
      }
    }
    const app = await compile({ imports: library.imports(box), providers: [Service] });
    await app.init();
    const send = (body: string, options?: { tx: null }) =>
      app.get(Publisher).send({ subject: 'plain', body }, options);
    return { app, seen, send, q: app.get(KanthorQ), service: app.get(Service) };
  }

  test('send without tx commits and rolls back with @Transactional()', async () => {
    const { service, send, seen, q } = await setUp();
    await service.transact(() => send('committed'));
    const failing = service.transact(async () => {
      await send('rolled back');
      await send('opted out', { tx: null });
      throw new Error('undo');
    });
    await expect(failing).rejects.toThrow('undo');
    await send('outside');
    await q.drain();

    expect(seen.map(({ body }) => body)).toEqual(['committed', 'opted out', 'outside']);
  });

  test('background work that a transaction wakes does not join it', async () => {
    const { service, send, seen, q } = await setUp();
    const failing = service.transact(async () => {
      await send('wakes', { tx: null });
      await q.drain();
      throw new Error('undo');
    });
    await expect(failing).rejects.toThrow('undo');

    expect(seen).toEqual([{ body: 'wakes', inTransaction: false }]);
    expect(await q.tasks('service_plain').list()).toMatchObject([{ state: TaskState.Completed }]);
  });

  test("ack without tx joins a handler's @Transactional()", async () => {
    const { app, q } = await setUp(async ({ ack }) => {
      await ack();
      throw new Error('undo');
    });
    await app.get(Publisher).send({ subject: 'wrapped', body: '' });
    await q.drain();

    expect(await q.tasks('service_wrapped').list()).toMatchObject([{ state: TaskState.Discarded }]);
  });

  test('the transaction of transactional: true comes before the ambient one', async () => {
    const { app, q, seen, send, service } = await setUp(async () => {
      await service.transact(() => send('never'));
      throw new Error('undo');
    });
    await app.get(Publisher).send({ subject: 'own', body: '' });
    await q.drain();

    expect(await q.tasks('service_own').list()).toMatchObject([{ errors: [{ message: 'undo' }] }]);
    expect(seen).toEqual([]);
  });
});
