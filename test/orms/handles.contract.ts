// What `tx` promises, with the transactions of each library.
import { AsyncLocalStorage } from 'node:async_hooks';
import { TaskState } from 'nestjs-kanthorq/core';
import { KanthorQClient, KanthorQRecordBuilder } from 'nestjs-kanthorq/microservices';
import { lastValueFrom } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, gate, range, setUp, stateOf } from '../support/harness.js';
import { backendOf, dropConnection, NAMES, open, refused, undo } from './support.js';

const event = (body: unknown) => ({ subject: 'a', body });
const counting = { initial: 0, evolve: (count: number) => count + 1 };
const ODD = `'"\\ $1 ? :name -- /* {,} NULL é😀 2020-01-01T00:00:00.000Z`;

describe.for(NAMES)('%s', (name) => {
  /** No poll comes in these tests, so only a wake-up brings a delivery. */
  async function start() {
    const orm = await open(name);
    const storage = new AsyncLocalStorage<any>();
    const context = await setUp({ pollInterval: 600_000, transaction: () => storage.getStore() ?? orm.root });
    return {
      ...context,
      orm,
      storage,
      stored: () => context.box.count('kanthorq_stream_default'),
      ambient: (work: (tx: any) => Promise<void>) => orm.transaction((tx) => storage.run(tx, work, tx)),
    };
  }

  test('events commit and roll back with it, and with its savepoints', async () => {
    const { q, orm, publisher } = await start();
    const seen = await collect(q, { concurrency: 1 });
    await undo(orm.transaction, (tx) => publisher.send(event('rolled back'), { tx }));
    await orm.transaction(async (tx) => {
      await orm.savepoint(tx, async (inner) => {
        await publisher.send(event('nested'), { tx: inner });
      });
      await undo(
        (work) => orm.savepoint(tx, work),
        (inner) => publisher.send(event('undone'), { tx: inner }),
      );
      await publisher.send(event('kept'), { tx });
    });

    await expect.poll(seen.bodies).toEqual(['nested', 'kept']);
  });

  test('it is refused as a field of the event', async () => {
    const { orm, publisher, stored } = await start();
    await orm.transaction(async (trx) => {
      const misplaced = { ...event(1), trx };
      await expect(publisher.send(misplaced)).rejects.toThrow('send(event, { tx })');
    });
    expect(await stored()).toBe(0);
  });

  test('another process is woken after the commit, by another connection', async () => {
    const { box, orm, publisher } = await start();
    const other = await box.connect({ pollInterval: 600_000 });
    const seen = await collect(other);
    await expect.poll(() => other.status().listening).toBe(true);
    const listener = await box.client();
    const notifiers: number[] = [];
    await listener
      .on('notification', ({ processId }) => notifiers.push(processId))
      .query(`LISTEN ${box.schema}`);
    let own = 0;
    await orm.transaction(async (tx) => {
      own = await backendOf(orm, tx);
      await publisher.send(event(1), { tx });
    });

    await seen.reach(1);
    await expect.poll(() => notifiers).not.toEqual([]);
    expect(notifiers).not.toContain(own);
  });

  test.for([1, 3, 600])('every field of %i events arrives unchanged', async (count) => {
    const { q, orm, publisher } = await start();
    const events = range(count).map((n) => ({
      subject: 'a',
      key: n % 2 ? undefined : ODD,
      body: n % 2 ? { n, text: `${ODD}\0` } : Buffer.from([n % 256, 0, 39, 92, 255]),
      metadata: { [ODD]: [ODD, n, true, null] },
      deliverAt: n === 2 ? 1_700_000_000_123 : undefined,
    }));
    let ids: string[] = [];
    await orm.transaction(async (tx) => void (ids = await publisher.send(events, { tx })));
    const seen = await collect(q);
    await seen.reach(count);

    const received = new Map(seen.messages.map(({ event }) => [event.id, event]));
    expect(ids.map((id) => received.get(id))).toMatchObject(events.map(({ deliverAt: _, ...rest }) => rest));
  });

  test('repeated ids are skipped or refused, and the transaction goes on', async () => {
    const { orm, publisher, stored } = await start();
    const named = (...ids: string[]) => ids.map((id) => ({ ...event(id), id }));
    await orm.transaction(async (tx) => {
      await publisher.send(named(ODD), { tx, onDuplicate: 'error' });
      await publisher.send(named(ODD, 'b'), { tx });
      for (const events of [named(ODD), named('c', ODD)]) {
        await expect(publisher.send(events, { tx, onDuplicate: 'error' })).rejects.toMatchObject({
          ids: [ODD],
        });
      }
      await publisher.send(named('d', 'e'), { tx, onDuplicate: 'error' });
    });

    expect(await stored()).toBe(4);
  });

  test('a store reads and writes in it', async () => {
    const { q, orm } = await start();
    const store = await q.store('accounts');
    const messages = [ODD, 2 ** 53 - 1].map((data) => ({ type: 'noted', data }));
    await undo(orm.transaction, (tx) => store.write(ODD, messages, { tx }));
    await orm.transaction(async (tx) => {
      expect(await store.write(ODD, messages, { tx, expectedVersion: 0 })).toMatchObject({ version: 2 });
      await expect(store.write(ODD, messages, { tx, expectedVersion: 1 })).rejects.toMatchObject({
        name: 'OptimisticConcurrencyError',
      });
      const read = [];
      for await (const { message } of store.reader({ tx }).read(ODD)) read.push(message);
      expect(read).toMatchObject(messages);
      expect(await store.load(ODD, { ...counting, tx: null })).toMatchObject({ state: 0 });
    });

    expect(await store.load(ODD, counting)).toMatchObject({ state: 2, version: 2 });
  });

  test('a cancel and a deletion roll back and commit with it', async () => {
    const { q, orm, publisher, stored } = await start();
    await collect(q);
    const [cancelled, deleted] = await publisher.send([1, 2].map((n) => ({ ...event(n), delay: 600_000 })));
    await stateOf(q, deleted).toBe(TaskState.Available);
    const change = async (tx: any) => {
      await q.tasks('worker').cancel([cancelled!], { tx });
      await q.stream().deleteEvents({ ids: [deleted!] }, { tx });
    };
    await undo(orm.transaction, change);
    expect(await q.tasks('worker').get(cancelled!)).toMatchObject({ state: TaskState.Available });
    expect(await stored()).toBe(2);
    await orm.transaction(change);

    await stateOf(q, cancelled).toBe(TaskState.Cancelled);
    expect(await stored()).toBe(1);
  });

  test('a root client and a finished transaction are refused', async () => {
    const { orm, publisher, stored } = await start();
    const finished: any[] = [];
    await orm.transaction(async (tx) => void finished.push(tx));
    await undo(orm.transaction, (tx) => finished.push(tx));
    await orm.transaction(async (tx) => {
      finished.push(tx);
      await publisher.send(event('inside'), { tx });
    });

    for (const tx of [orm.root, ...finished])
      await expect(publisher.send(event('late'), { tx })).rejects.toMatchObject(refused);
    await expect(publisher.send(event('misplaced'), finished[0])).rejects.toMatchObject({
      code: 'INVALID_TRANSACTION',
    });
    expect(await stored()).toBe(1);
  });

  test('a send that is not awaited never outlives a rollback', async () => {
    const { orm, publisher, stored } = await start();
    const sends: Promise<unknown>[] = [];
    for (const _ of range(5))
      await undo(orm.transaction, (tx) => sends.push(publisher.send(event(1), { tx }).catch(() => {})));
    await Promise.all(sends);

    expect(await stored()).toBe(0);
  });

  test('as the ambient one it is joined, and calls outside it or after its commit go alone', async () => {
    const { publisher, ambient, stored } = await start();
    const committed = gate();
    let later: Promise<unknown> | undefined;
    await undo(ambient, () => publisher.send(event('rolled back')));
    expect(await stored()).toBe(0);
    await publisher.send(event('outside'));
    await ambient(async () => {
      await publisher.send(event('joined'));
      later = committed.opened.then(() => publisher.send(event('later')));
      expect(await stored()).toBe(1);
    });
    committed.open();
    await later;

    expect(await stored()).toBe(3);
  });

  // postgres.js never answers a statement on a transaction whose connection has dropped.
  test.skipIf(name.includes('postgres.js'))(
    'once its connection has dropped, nothing that is meant for it commits',
    async () => {
      const { box, q, orm, publisher, ambient, stored } = await start();
      const store = await q.store('accounts');
      const [id] = await publisher.send(event('order'));
      const tried = gate();
      let outcomes: PromiseSettledResult<unknown>[] = [];
      await collect(q, { backoff: 0 }, async ({ ack, task }) => {
        if (task.attemptCount > 1) return tried.opened;
        await ambient(async (tx) => {
          await dropConnection(box, orm, tx);
          outcomes = await Promise.allSettled([
            publisher.send(event('given'), { tx }),
            publisher.send(event('ambient')),
            store.write('account', { type: 'debited', data: 1 }),
            ack(),
          ]);
          tried.open();
          throw new Error('lost');
        });
      });
      await stateOf(q, id).toBe(TaskState.Completed);

      expect(outcomes).toMatchObject(Array(4).fill({ reason: refused }));
      expect(await q.tasks('worker').get(id!)).toMatchObject({ attemptCount: 2 });
      expect(await stored()).toBe(1);
      expect(await store.load('account', counting)).toMatchObject({ state: 0 });
    },
  );

  test('a task whose ack rolled back is retried at once, and one whose ack commits is done', async () => {
    const { q, orm, publisher } = await start();
    const completed: unknown[] = [];
    q.on('completed', (task) => completed.push(task));
    await collect(q, { backoff: 0, visibilityTimeout: 600_000 }, async ({ ack, nack, task }) => {
      if (task.attemptCount === 1) await undo(orm.transaction, (tx) => ack({ tx }));
      else if (task.attemptCount === 2)
        await orm.transaction((tx) =>
          undo(
            (work) => orm.savepoint(tx, work),
            (inner) => ack({ tx: inner }),
          ),
        );
      else if (task.attemptCount === 3) await orm.transaction((tx) => nack(new Error(ODD), { tx }));
      else await orm.transaction((tx) => ack({ tx }));
    });
    const [id] = await publisher.send(event(1));

    await expect.poll(() => completed).toHaveLength(1);
    expect(await q.tasks('worker').get(id!)).toMatchObject({
      state: TaskState.Completed,
      attemptCount: 4,
      errors: [{}, {}, { message: ODD }],
    });
  });

  test('the transport emits in it, also while its client is connecting', async () => {
    const { box, q, orm } = await start();
    const seen = await collect(q);
    const client = new KanthorQClient(box.options);
    onTestFinished(() => client.close());
    const emit = (body: string) => async (tx: any) => {
      await lastValueFrom(client.emit('a', new KanthorQRecordBuilder(body).setTransaction(tx).build()));
    };
    await orm.transaction(emit('first'));
    await seen.reach(1);
    await undo(orm.transaction, emit('rolled back'));
    await orm.transaction(emit('second'));

    await expect.poll(seen.bodies).toEqual(['first', 'second']);
  });
});
