import { Injectable, type Type } from '@nestjs/common';
import {
  EventBody,
  EventMessage,
  type KanthorQModuleOptions,
  type Message,
  Publisher,
  Subscribe,
  type SubscribeDecoratorOptions,
  TaskState,
} from 'nestjs-kanthorq';
import { from } from 'rxjs';
import { DataSource, type EntityManager } from 'typeorm';
import { expect, expectTypeOf, onTestFinished, test } from 'vitest';
import { newDatabase } from '../faults/support.js';
import { aborted, collect, gate, range, sandbox, stateOf } from '../support/harness.js';
import { boot, typeOrm } from './app.js';

interface Tools {
  write(tx: EntityManager, value: number): Promise<unknown>;
  publisher: Publisher;
  db: DataSource;
}

/** An app whose one transactional handler is `handle`, with a table for it to write to. */
async function setUp(
  handle: (message: any, tools: Tools) => unknown,
  options: SubscribeDecoratorOptions = {},
  moduleOptions: KanthorQModuleOptions = {},
) {
  const box = sandbox();
  const write: Tools['write'] = (tx, value) =>
    tx.query(`INSERT INTO ${box.schema}.effects VALUES ($1)`, [value]);
  @Injectable()
  class Worker {
    constructor(
      private readonly publisher: Publisher,
      private readonly db: DataSource,
    ) {}

    @Subscribe('order.>', { consumer: 'worker', transactional: true, backoff: 0, ...options })
    run(message: Message) {
      return handle(message, { write, publisher: this.publisher, db: this.db });
    }
  }
  const booted = await boot({ imports: [typeOrm()], providers: [Worker as Type] }, moduleOptions, box);
  await box.query(`CREATE TABLE ${box.schema}.effects (value int PRIMARY KEY)`);
  return {
    ...booted,
    task: (id: string) => booted.q.tasks('worker').get(id),
    effects: async () =>
      (await box.query(`SELECT value FROM ${box.schema}.effects ORDER BY 1`)).map((row) => row.value),
    followUps: () => box.count('kanthorq_stream_default', `subject = 'follow.up'`),
  };
}

const followUp = { subject: 'follow.up', body: 1 };

test('message.tx is an EntityManager', () => {
  expectTypeOf<Message['tx']>().toEqualTypeOf<EntityManager>();
});

test("a handler's writes, its events and its ack commit together, or not at all", async () => {
  const app = await setUp(async ({ tx, task }: Message, { write, publisher }) => {
    await write(tx, task.attemptCount);
    await publisher.send(followUp);
    if (task.attemptCount === 1) throw new Error('again');
  });
  const id = await app.deliver();

  expect(await app.task(id)).toMatchObject({ state: TaskState.Completed, errors: [{ message: 'again' }] });
  expect(await app.effects()).toEqual([2]);
  expect(await app.followUps()).toBe(1);
});

test('a commit that fails takes the ack with it', async () => {
  const app = await setUp(
    async ({ tx }: Message, { write }) => {
      await write(tx, 1);
      await tx.query('CREATE TEMP TABLE late (value int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
      await tx.query('INSERT INTO late VALUES (1), (1)');
    },
    { attemptMax: 0 },
  );
  const id = await app.deliver();

  expect(await app.task(id)).toMatchObject({
    state: TaskState.Discarded,
    errors: [{ message: expect.stringContaining('duplicate key') }],
  });
  expect(await app.effects()).toEqual([]);
});

test.for([
  { commit: 'succeeds', last: 'RETURN NULL', sent: 'fulfilled', followUps: 1 },
  { commit: 'fails', last: `RAISE 'no'`, sent: 'rejected', followUps: 0 },
])('a send that arrives during a COMMIT that $commit follows it', async ({ last, sent, followUps }) => {
  const committing = gate();
  let late: Promise<PromiseSettledResult<unknown>[]> | undefined;
  const app = await setUp(
    async ({ tx }: Message, { write, publisher }) => {
      await write(tx, 1);
      late = Promise.allSettled([committing.opened.then(() => publisher.send(followUp))]);
    },
    { attemptMax: 0 },
  );
  const { schema } = app.box;
  await app.box.query(`
    CREATE TABLE ${schema}.barrier ();
    CREATE FUNCTION ${schema}.hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN LOCK ${schema}.barrier; ${last}; END $$;
    CREATE CONSTRAINT TRIGGER hold AFTER INSERT ON ${schema}.effects INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION ${schema}.hold()`);
  const holder = await app.box.begin();
  await holder.query(`LOCK ${schema}.barrier`);
  const delivered = app.deliver();
  const waiting = `SELECT FROM pg_locks WHERE relation = '${schema}.barrier'::regclass AND NOT granted`;
  await expect.poll(() => app.box.query(waiting)).toHaveLength(1);
  committing.open();
  await holder.query('COMMIT');
  await delivered;

  expect(await late).toMatchObject([{ status: sent }]);
  expect(await app.followUps()).toBe(followUps);
});

test('a handler that swallows a database error does not complete', async () => {
  const app = await setUp(({ tx }: Message) => tx.query('SELECT 1 / 0').catch(() => {}), { attemptMax: 0 });

  expect(await app.task(await app.deliver())).toMatchObject({ state: TaskState.Discarded });
});

test.for<[string, (message: Message) => Promise<unknown>]>([
  ['in the transaction', ({ ack }) => ack()],
  ['with its handle', ({ ack, tx }) => ack({ tx })],
  ['outside it', ({ ack }) => ack({ tx: null })],
  [
    'in a savepoint that rolls back',
    ({ ack, tx }) =>
      tx
        .transaction((inner) => ack({ tx: inner }).then(() => Promise.reject(new Error('undo'))))
        .catch(() => {}),
  ],
])('an ack of its own %s still commits once', async ([, ack]) => {
  const app = await setUp(async (message: Message, { write }) => {
    await write(message.tx, 1);
    await ack(message);
  });

  expect(await app.task(await app.deliver())).toMatchObject({ state: TaskState.Completed, attemptCount: 1 });
  expect(await app.effects()).toEqual([1]);
});

test.for<[string, (message: Message) => Promise<void>, TaskState, number[]]>([
  ['nack rolls back', ({ nack }) => nack(new Error('no')), TaskState.Retryable, []],
  ['snooze rolls back', ({ snooze }) => snooze(60_000), TaskState.Available, []],
  [
    'nack with the transaction commits',
    ({ nack, tx }) => nack(new Error('no'), { tx }),
    TaskState.Retryable,
    [1],
  ],
])('%s what the handler wrote', async ([, settle, state, effects]) => {
  const app = await setUp(
    async (message: Message, { write, publisher }) => {
      await write(message.tx, 1);
      await publisher.send(followUp);
      await settle(message);
    },
    { backoff: 60_000 },
  );

  expect(await app.task(await app.deliver())).toMatchObject({ state });
  expect(await app.effects()).toEqual(effects);
  expect(await app.followUps()).toBe(effects.length);
  expect(app.box.logs.filter((line) => line.includes('after it had settled'))).toEqual([]);
});

test('a batch shares one transaction, which commits for the messages that are left', async () => {
  const app = await setUp(
    async (messages: Message<number>[], { write }) => {
      expect(new Set(messages.map(({ tx }) => tx)).size).toBe(1);
      for (const { event, tx, nack, snooze } of messages) {
        if (event.body === 1) await nack(new Error('no'));
        else if (event.body === 2) await snooze(60_000);
        else await write(tx, event.body);
      }
    },
    { batch: true, backoff: 60_000 },
  );
  const ids = await app.publisher.send([0, 1, 2, 3].map((body) => ({ subject: 'order.created', body })));
  await app.q.drain();

  const { Completed, Retryable, Available } = TaskState;
  expect(await Promise.all(ids.map(async (id) => (await app.task(id))?.state))).toEqual([
    Completed,
    Retryable,
    Available,
    Completed,
  ]);
  expect(await app.effects()).toEqual([0, 3]);
});

test('a timeout ends the transaction, so the retry gets its locks and the old call can do no more', async () => {
  const retried = gate();
  let late: PromiseSettledResult<unknown>[] = [];
  const app = await setUp(
    async ({ tx, task }: Message, { write, publisher }) => {
      await write(tx, 1);
      if (task.attemptCount > 1) return;
      await retried.opened;
      late = await Promise.allSettled([write(tx, 2), publisher.send(followUp)]);
    },
    { visibilityTimeout: 1001 },
  );
  const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });
  await stateOf(app.q, id).toBe(TaskState.Completed);
  retried.open();

  await expect
    .poll(() => late)
    .toMatchObject([{ status: 'rejected' }, { reason: { code: 'NO_TRANSACTION' } }]);
  expect(await app.effects()).toEqual([1]);
  expect(await app.followUps()).toBe(0);
});

test('a cancelled task commits nothing', async () => {
  const [started, ended] = [gate(), gate()];
  const app = await setUp(async ({ tx, signal }: Message, { write }) => {
    await write(tx, 1);
    started.open();
    await aborted(signal);
    ended.open();
  });
  const ids = await app.publisher.send({ subject: 'order.created', body: 1 });
  await started.opened;
  await app.q.tasks('worker').cancel(ids);
  await ended.opened;
  await app.q.drain();

  expect(await app.task(ids[0]!)).toMatchObject({ state: TaskState.Cancelled });
  expect(await app.effects()).toEqual([]);
});

test.for([false, true])(
  'shutdown rolls back a handler that hangs, and releases its task (acked: %s)',
  async (acked) => {
    const started = gate();
    const app = await setUp(
      async ({ tx, ack }: Message, { write }) => {
        await write(tx, 1);
        if (acked) await ack();
        started.open();
        await new Promise(() => {});
      },
      {},
      { shutdownTimeout: 50 },
    );
    const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });
    await started.opened;
    await app.app.close();

    const next = await collect(await app.box.connect(), { subjects: 'order.>' });
    await next.reach(1);
    expect(next.messages[0]!.task).toMatchObject({ eventId: id, retryCount: 0 });
    expect(await app.effects()).toEqual([]);
  },
);

test('{ tx: null }, and work that outlives the commit, publish by themselves', async () => {
  const committed = gate();
  let later: Promise<unknown> | undefined;
  const app = await setUp(async ({ task }: Message, { publisher }) => {
    if (task.attemptCount > 1) return void (later = committed.opened.then(() => publisher.send(followUp)));
    await publisher.send(followUp, { tx: null });
    throw new Error('again');
  });
  await app.deliver();
  committed.open();
  await later;

  expect(await app.followUps()).toBe(2);
});

test('the transaction lasts as long as an Observable, and reaches @EventMessage', async () => {
  const box = sandbox();
  class Worker {
    @Subscribe('>', { transactional: true })
    run(@EventBody() table: string, @EventMessage() { tx }: Message) {
      return from(
        tx.query('SELECT 1').then(() => tx.query(`CREATE TABLE ${box.schema}.${table} AS SELECT 1`)),
      );
    }
  }
  await (await boot({ imports: [typeOrm()], providers: [Worker] }, {}, box)).deliver('made');

  expect(await box.count('made')).toBe(1);
});

test('handlers that also use the pool outside their transaction do not starve each other', async () => {
  const app = await setUp(
    async ({ tx, event }: Message<number>, { write, db }) => {
      await write(tx, event.body);
      await db.query('SELECT 1');
    },
    { concurrency: 20 },
  );
  await app.publisher.send(range(60).map((body) => ({ subject: 'order.created', body })));

  await expect.poll(app.effects).toEqual(range(60));
});

test('a DataSource on another database than the connection fails the boot', async () => {
  const dataSource = await new DataSource({ type: 'postgres', url: (await newDatabase()).url }).initialize();
  onTestFinished(() => dataSource.destroy());
  class Worker {
    @Subscribe('>', { transactional: true })
    run() {}
  }

  await expect(boot({ providers: [Worker] }, { dataSource })).rejects.toThrow(
    /Worker\.run is transactional, but .* another database/,
  );
});

test('handlers that were aborted and never return leave the pool to others', async () => {
  const hung: string[] = [];
  const app = await setUp(
    ({ event }: Message) => event.body === 'hang' && new Promise(() => hung.push(event.id)),
    { concurrency: 20 },
  );
  await app.publisher.send(range(9).map(() => ({ subject: 'order.created', body: 'hang' })));
  await expect.poll(() => hung).toHaveLength(9);
  await app.q.tasks('worker').cancel(hung);

  const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });
  await stateOf(app.q, id).toBe(TaskState.Completed);
});

test("the wait for the app's pool spends none of a handler's time, and is logged", async () => {
  const app = await setUp(({ tx }: Message, { write }) => write(tx, 1), {
    attemptMax: 0,
    visibilityTimeout: 1001,
  });
  const runners = range(10).map(() => app.app.get(DataSource).createQueryRunner());
  await Promise.all(runners.map((runner) => runner.connect()));
  const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });
  await expect.poll(() => app.box.logs.join()).toContain('pool is exhausted');
  await Promise.all(runners.map((runner) => runner.release()));

  await stateOf(app.q, id).toBe(TaskState.Completed);
  expect(await app.task(id!)).toMatchObject({ attemptCount: 1, errors: [] });
});

test('a timeout cancels the statement that waits for a lock', async () => {
  let backend = 0;
  const app = await setUp(
    async ({ tx }: Message, { write }) => {
      [{ backend }] = await tx.query('SELECT pg_backend_pid() AS backend');
      await write(tx, 1);
    },
    { attemptMax: 0, visibilityTimeout: 1001 },
  );
  const holder = await app.box.begin();
  await holder.query(`INSERT INTO ${app.box.schema}.effects VALUES (1)`);
  const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });
  await stateOf(app.q, id).toBe(TaskState.Discarded);

  expect(backend).not.toBe(0);
  await expect
    .poll(() => app.box.query('SELECT FROM pg_stat_activity WHERE pid = $1', [backend]))
    .toEqual([]);
});

test("a result is kept in the handler's own commit", async () => {
  let beforeCommit: Promise<unknown[]> | undefined;
  const app = await setUp(
    ({ tx }: Message) => {
      const runner = tx.queryRunner!;
      const commit = runner.commitTransaction.bind(runner);
      runner.commitTransaction = () => {
        beforeCommit = tx.query(`SELECT FROM ${app.box.schema}.kanthorq_task_results`);
        return beforeCommit.then(commit);
      };
      return 'receipt';
    },
    { keepResult: true },
  );
  const [id] = await app.publisher.send({ subject: 'order.created', body: 1 });

  expect(await app.q.tasks('worker').waitFor(id!)).toMatchObject({ result: 'receipt' });
  expect(await beforeCommit).toHaveLength(1);
});
