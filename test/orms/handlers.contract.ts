// What `transactional: true` promises, with `runInTransaction` of each library.
import { once } from 'node:events';
import type { Prisma } from '@prisma/client';
import {
  type KanthorQModuleOptions,
  type Message,
  OnMessage,
  Projection,
  type ProjectionMessage,
  Subscribe,
  type SubscribeDecoratorOptions,
  TaskState,
} from 'nestjs-kanthorq';
import { describe, expect, expectTypeOf, onTestFinished, test } from 'vitest';
import { boot, typeOrm } from '../nestjs/app.js';
import { gate, range, sandbox, stateOf } from '../support/harness.js';
import { newMikroOrm, newPrisma, Note, ON_PG_NATIVE } from './orms.js';
import { backendOf, dropConnection, NAMES, open, refused } from './support.js';

declare module 'nestjs-kanthorq' {
  interface TransactionTypes {
    tx: Prisma.TransactionClient;
  }
}

const followUp = { subject: 'follow.up', body: 1 };

async function bootWorker(
  handle: (message: Message<any>) => unknown,
  options: SubscribeDecoratorOptions,
  moduleOptions: KanthorQModuleOptions,
  box = sandbox(),
) {
  class Worker {
    @Subscribe('order.>', { consumer: 'worker', transactional: true, backoff: 0, ...options })
    run(message: Message) {
      return handle(message);
    }
  }
  const app = await boot({ providers: [Worker] }, moduleOptions, box);
  await box.query(`CREATE TABLE ${box.schema}.effects (value int PRIMARY KEY)`);
  return {
    ...app,
    effects: async () => (await box.query(`SELECT value FROM ${box.schema}.effects`)).map((row) => row.value),
    followUps: () => box.count('kanthorq_stream_default', `subject = 'follow.up'`),
    order: async () => (await app.publisher.send({ subject: 'order.created', body: 1 }))[0]!,
  };
}

describe.for(NAMES)('%s', (name) => {
  async function start(handle: (message: Message<any>) => unknown, options: SubscribeDecoratorOptions = {}) {
    const orm = await open(name);
    const app = await bootWorker(handle, options, { runInTransaction: orm.transaction });
    const write = (tx: unknown, value: number) =>
      orm.query(tx, `INSERT INTO ${app.box.schema}.effects VALUES (${value}) RETURNING value`);
    return { ...app, orm, write };
  }
  type App = Awaited<ReturnType<typeof start>>;

  test("a handler's writes, events and ack commit together, through a failure, a snooze and a lost connection", async () => {
    const app: App = await start(async ({ tx, task, snooze }) => {
      await app.write(tx, task.attemptCount);
      if (task.attemptCount === 3) await dropConnection(app.box, app.orm, tx);
      await app.publisher.send(followUp);
      if (task.attemptCount === 1) throw new Error('again');
      if (task.attemptCount === 2) await snooze(0);
    });
    await stateOf(app.q, await app.order()).toBe(TaskState.Completed);

    expect(await app.effects()).toEqual([4]);
    expect(await app.followUps()).toBe(1);
  });

  test('a timeout stops the statement that waits for a lock, and the old call can do no more', async () => {
    const [retried, ended] = [gate(), gate()];
    let backend = 0;
    let late: PromiseSettledResult<unknown>[] = [];
    const app: App = await start(
      async ({ tx, task }) => {
        if (task.attemptCount > 1) return app.write(tx, 1);
        backend = await backendOf(app.orm, tx);
        await app.write(tx, 1);
        await app.write(tx, 0).catch(() => {});
        await retried.opened;
        late = await Promise.allSettled([app.write(tx, 2), app.publisher.send(followUp)]);
        return ended.open();
      },
      { visibilityTimeout: 1001 },
    );
    const holder = await app.box.begin();
    await holder.query(`INSERT INTO ${app.box.schema}.effects VALUES (0)`);
    await stateOf(app.q, await app.order()).toBe(TaskState.Completed);
    retried.open();
    await ended.opened;

    expect(await app.box.query('SELECT FROM pg_locks WHERE pid = $1 AND NOT granted', [backend])).toEqual([]);
    expect(late).toMatchObject([{ status: 'rejected' }, { reason: refused }]);
    expect(await app.effects()).toEqual([1]);
  });

  test("a cancelled handler's connection is not handed to the next one", async () => {
    const app: App = await start(
      async ({ tx, event, signal }) => {
        if (event.body % 2) return app.write(tx, event.body);
        await app.q.tasks('worker').cancel(event.id, { tx: null });
        return signal.aborted || once(signal, 'abort');
      },
      { concurrency: 1, attemptMax: 0 },
    );
    await app.publisher.send(range(8).map((body) => ({ subject: 'order.created', body })));
    await app.q.drain();

    expect(await app.effects()).toEqual([1, 3, 5, 7]);
  });

  test('a batch commits with all its acks, and not at all if one of its tasks is cancelled', async () => {
    const ids = ['a"\\', 'b,{?}', "c'$1", 'NULL'];
    const sizes: number[] = [];
    const app: App = await start(
      async (batch: any) => {
        for (const { tx, event } of batch) await app.write(tx, event.body);
        if (sizes.push(batch.length) === 1) await app.q.tasks('worker').cancel(ids[1]!, { tx: null });
      },
      { batch: true, concurrency: 1 },
    );
    await app.publisher.send(ids.map((id, body) => ({ id, subject: 'order.created', body })));
    for (const id of ids.toSpliced(1, 1)) await stateOf(app.q, id).toBe(TaskState.Completed);

    expect(sizes[0]).toBe(4);
    expect((await app.effects()).toSorted((a, b) => a - b)).toEqual([0, 2, 3]);
  });

  test('sends that nobody awaits are stored, before, during and after the commit', async () => {
    const sends: Promise<unknown>[] = [];
    const app: App = await start(({ event }) => {
      const moment = new Promise((resolve) => setTimeout(resolve, event.body));
      sends.push(moment.then(() => app.publisher.send(followUp)));
    });
    await app.publisher.send(range(40).map((body) => ({ subject: 'order.created', body })));
    await app.q.drain();
    await Promise.all(sends);

    expect(await app.followUps()).toBe(40);
  });

  test.for(['single', 'batched'] as const)(
    'a projection (%s) writes each message once',
    async (ackStrategy) => {
      const orm = await open(name);
      const box = sandbox();
      let failed = false;
      @Projection({
        name: 'totals',
        store: 'accounts',
        streamWildcards: ['%'],
        transactional: true,
        ackStrategy,
        backoff: 0,
      })
      class Totals {
        @OnMessage('debited')
        async on({ tx, storedMessage }: ProjectionMessage<any>) {
          const { data } = storedMessage.message;
          await orm.query(tx, `INSERT INTO ${box.schema}.effects VALUES (${data}) RETURNING value`);
          if (data !== 2 || failed) return;
          failed = true;
          throw new Error('again');
        }
      }
      const { q } = await boot({ providers: [Totals] }, { runInTransaction: orm.transaction }, box);
      await box.query(`CREATE TABLE ${box.schema}.effects (value int)`);
      const store = await q.store('accounts');
      await store.write(
        'account',
        range(5).map((data) => ({ type: 'debited', data })),
      );

      await expect.poll(() => box.count('effects', 'value = 4')).toBe(1);
      expect(await box.count('effects')).toBe(5);
    },
  );
});

test('message.tx has the type that the app declares', () => {
  expectTypeOf<Message['tx']>().toEqualTypeOf<Prisma.TransactionClient>();
  expectTypeOf<ProjectionMessage['tx']>().toEqualTypeOf<Prisma.TransactionClient>();
});

test("after Prisma's own timeout, a handler's send is refused", async () => {
  const prisma = newPrisma();
  onTestFinished(() => prisma.$disconnect());
  let timeout = 60_000;
  const app: Awaited<ReturnType<typeof bootWorker>> = await bootWorker(
    async ({ tx }) => {
      await expect.poll(() => tx.$queryRaw`SELECT 1`.catch(() => 'expired')).toBe('expired');
      await app.publisher.send(followUp);
    },
    { attemptMax: 0 },
    { runInTransaction: (work) => prisma.$transaction(work, { timeout }) },
  );
  timeout = 500;
  const id = await app.order();

  await stateOf(app.q, id).toBe(TaskState.Discarded);
  expect((await app.q.tasks('worker').get(id))?.errors[0]?.message).toContain('nothing was stored');
  expect(await app.followUps()).toBe(0);
});

test("a wait that outlasts Prisma's maxWait spends no retry, and is logged", async () => {
  const prisma = newPrisma(1);
  onTestFinished(() => prisma.$disconnect());
  const logged = gate();
  const app = await bootWorker(
    () => logged.opened,
    { attemptMax: 0 },
    { runInTransaction: (work) => prisma.$transaction(work, { maxWait: 500, timeout: 60_000 }) },
  );
  const ids = [await app.order(), await app.order()];
  await expect.poll(() => app.box.logs.join()).toContain('pool is exhausted');
  logged.open();

  for (const id of ids) await stateOf(app.q, id).toBe(TaskState.Completed);
});

test("what MikroORM's flush hooks send joins the handler's transaction", async () => {
  const box = sandbox();
  const orm = await newMikroOrm(box.schema);
  onTestFinished(() => orm.close());
  const app = await bootWorker(
    ({ tx, task }) => void (tx as unknown as typeof orm.em).create(Note, { id: task.attemptCount }),
    {},
    { runInTransaction: (work) => orm.em.transactional((em) => work(em as never)) },
    box,
  );
  await box.query(`CREATE TABLE ${box.schema}.note (id int CHECK (id > 1))`);
  orm.em.getEventManager().registerSubscriber({
    beforeCreate: async () => {
      await app.publisher.send(followUp);
    },
  });

  await stateOf(app.q, await app.order()).toBe(TaskState.Completed);
  expect([await box.count('note'), await app.followUps()]).toEqual([1, 1]);
});

test("MikroORM's global EntityManager is an ambient source", async () => {
  const orm = await newMikroOrm();
  onTestFinished(() => orm.close());
  const { box, publisher } = await boot({}, { transaction: () => orm.em });
  await orm.em
    .transactional(() => publisher.send(followUp).then(() => Promise.reject(new Error())))
    .catch(() => {});
  expect(await box.count('kanthorq_stream_default')).toBe(0);
  await orm.em.transactional(() => publisher.send(followUp));
  await publisher.send(followUp);

  expect(await box.count('kanthorq_stream_default')).toBe(2);
});

test('a DataSource on pg-native runs transactional handlers', async () => {
  class Worker {
    @Subscribe('>', { consumer: 'worker', transactional: true })
    run() {}
  }
  const app = await boot(
    { imports: [typeOrm(ON_PG_NATIVE)], providers: [Worker] },
    { connection: undefined },
  );

  await stateOf(app.q, await app.deliver()).toBe(TaskState.Completed);
});
