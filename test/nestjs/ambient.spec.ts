import { AsyncResource } from 'node:async_hooks';
import {
  ClsPluginTransactional,
  Propagation,
  Transactional,
  TransactionHost,
} from '@nestjs-cls/transactional';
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
  RequiresNew(): MethodDecorator;
  /** With `opens`, the library opens the transactions of transactional handlers too. */
  imports(box: Box, opens: boolean): ModuleMetadata['imports'];
  manager(app: Awaited<ReturnType<typeof compile>>): EntityManager;
}

patched.initializeTransactionalContext({ storageDriver: patched.StorageDriver.ASYNC_LOCAL_STORAGE });

const LIBRARIES: Record<string, Library> = {
  '@nestjs-cls/transactional': {
    Transactional,
    RequiresNew: () => Transactional(Propagation.RequiresNew),
    imports: ({ schema }, opens) => [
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
          runInTransaction: opens ? (work) => host.withTransaction(() => work(host.tx)) : undefined,
        }),
      }),
    ],
    manager: (app) => app.get<TransactionHost<TransactionalAdapterTypeOrm>>(TransactionHost).tx,
  },
  'typeorm-transactional': {
    Transactional: patched.Transactional,
    RequiresNew: () => patched.Transactional({ propagation: patched.Propagation.REQUIRES_NEW }),
    imports: ({ schema }, opens) => [
      TypeOrmModule.forRootAsync({
        useFactory: () => ({ type: 'postgres', url: databaseUrl }),
        dataSourceFactory: async (options) => {
          onTestFinished(() => void patched.deleteDataSourceByName('default'));
          return patched.addTransactionalDataSource(new DataSource(options!));
        },
      }),
      KanthorQModule.forRootAsync({
        inject: [DataSource],
        useFactory: (dataSource: DataSource) => ({
          schema,
          transaction: () => dataSource.manager,
          runInTransaction: opens
            ? (work) => patched.runInTransaction(() => work(dataSource.manager))
            : undefined,
        }),
      }),
    ],
    manager: (app) => app.get(DataSource).manager,
  },
};

describe.for(Object.keys(LIBRARIES))('%s', (name) => {
  const library = LIBRARIES[name]!;

  async function setUp(handle: (message: Message<string>) => unknown = () => {}, opens = false) {
    const box = sandbox();
    const seen: { body: string; inTransaction: boolean }[] = [];
    @Injectable()
    class Service {
      @library.Transactional()
      async transact(work: () => Promise<unknown>) {
        await work();
      }

      @library.RequiresNew()
      async transactAnew(work: () => Promise<unknown>) {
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
    const app = await compile({ imports: library.imports(box, opens), providers: [Service] });
    await app.init();
    const send = (body: string, options?: { tx: null }) =>
      app.get(Publisher).send({ subject: 'plain', body }, options);
    return { app, box, seen, send, q: app.get(KanthorQ), service: app.get(Service) };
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

  test.for(['wrapped', 'own'])(
    'once the connection has dropped, nothing commits alone (%s)',
    async (subject) => {
      let outcomes: PromiseSettledResult<unknown>[] = [];
      const { app, box, q, seen, send } = await setUp(async (message) => {
        const manager = subject === 'own' ? message.tx : library.manager(app);
        await manager.query('SET LOCAL idle_in_transaction_session_timeout = 1');
        await expect.poll(() => manager.queryRunner?.isReleased).toBe(true);
        const write = store.write('account', { type: 'debited', data: 1 });
        outcomes = await Promise.allSettled([send('alone'), write, message.ack()]);
      });
      const store = await q.store('accounts');
      await app.get(Publisher).send({ subject, body: '' });
      await q.drain();

      expect(outcomes).toMatchObject(Array(3).fill({ reason: { code: 'NO_TRANSACTION' } }));
      expect(await q.tasks(`service_${subject}`).list()).toMatchObject([{ state: TaskState.Discarded }]);
      expect(await box.count('kanthorq_stream_accounts')).toBe(0);
      expect(seen).toEqual([]);
    },
  );

  test("as runInTransaction, it shares the handler's transaction with the app's services", async () => {
    const { app, box, q, seen, send, service } = await setUp(async ({ event }) => {
      await service.transact(() =>
        library.manager(app).query(`INSERT INTO ${box.schema}.effects VALUES (1)`),
      );
      await send(event.body);
      if (event.body === 'undone') throw new Error('undo');
    }, true);
    await box.query(`CREATE TABLE ${box.schema}.effects (value int)`);
    await app.get(Publisher).send(['undone', 'kept'].map((body) => ({ subject: 'own', body })));
    await q.drain();

    expect(await box.count('effects')).toBe(1);
    expect(seen).toEqual([{ body: 'kept', inTransaction: false }]);
  });

  test('as runInTransaction, a new transaction in the handler takes its own sends, but not the ack', async () => {
    const { app, q, seen, send, service } = await setUp(async ({ event, ack }) => {
      await service
        .transactAnew(() => send('undone').then(() => Promise.reject(new Error())))
        .catch(() => {});
      await service.transactAnew(() => send(`audit of ${event.body}`).then(() => ack()));
      if (event.body === 'bad') throw new Error('undo');
    }, true);
    const bodies = ['good', 'bad'];
    const [good, bad] = await app.get(Publisher).send(bodies.map((body) => ({ subject: 'own', body })));
    await q.drain();

    expect(seen.map(({ body }) => body).toSorted()).toEqual(['audit of bad', 'audit of good']);
    expect(await q.tasks('service_own').get(good!)).toMatchObject({ state: TaskState.Completed });
    expect(await q.tasks('service_own').get(bad!)).toMatchObject({ state: TaskState.Discarded });
  });

  test("an ack from a callback that has lost the handler's context joins its transaction", async () => {
    const outside = new AsyncResource('outside');
    const { app, box, q } = await setUp(async ({ tx, ack }) => {
      await tx.query(`INSERT INTO ${box.schema}.effects VALUES (1)`);
      await outside.runInAsyncScope(() => ack());
    });
    await box.query(`CREATE TABLE ${box.schema}.effects (value int)`);
    await app.get(Publisher).send({ subject: 'own', body: '' });
    await q.drain();

    expect(await q.tasks('service_own').list()).toMatchObject([{ state: TaskState.Completed }]);
    expect(await box.count('effects')).toBe(1);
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
