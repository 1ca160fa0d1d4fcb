import { AsyncLocalStorage } from 'node:async_hooks';
import { ClaimLostError } from 'nestjs-kanthorq/core';
import { expect, test, vi } from 'vitest';
import { aborted, gate, range } from '../../../../../test/support/harness.js';
import { byName, note, project, setUpStore, waitingOnLock } from '../../../../../test/support/store.js';
import { engineOf } from '../../kanthorq.js';

const notes = (count: number) => range(count).map((n) => note(n));
const NO_POLLING = { pollInterval: 600_000 };

test('it runs nothing before start, is woken by another process, and can start again', async () => {
  const { box, q, store } = await setUpStore(NO_POLLING);
  const context = new AsyncLocalStorage();
  const contexts: unknown[] = [];
  await store.write('0', note('a'));
  const { subscription, seen } = await project(q, { source: byName }, () =>
    contexts.push(context.getStore()),
  );
  await q.drain();
  expect(seen).toEqual([]);
  await context.run('request', () => subscription.start());
  await expect.poll(() => q.status().listening).toBe(true);
  await (await (await box.connect()).store('orders')).write('5', note('b'));
  await expect.poll(() => seen).toEqual(['a', 'b']);
  expect(q.status().subscribers).toEqual([{ kind: 'subscription', name: 'view', running: true }]);

  await subscription.stop();
  expect(q.status().subscribers).toEqual([]);
  await store.write('0', note('c'));
  await subscription.start();
  await subscription.runOnce();
  expect(seen).toEqual(['a', 'b', 'c']);
  expect(contexts).toEqual([undefined, undefined, undefined]);
  expect(box.logs).toEqual([]);
});

test('polling finds what no notification announced, and an idle subscription asks nothing itself', async () => {
  const { box, q } = await setUpStore({ listenConnection: false, pollInterval: 20 });
  const { subscription, seen } = await project(q, { source: { partitions: 3 } });
  await subscription.start();
  await q.drain();
  await (await (await box.connect()).store('orders')).write('s', note('a'));
  await expect.poll(() => subscription.lag()).toBe(0);
  expect(seen).toEqual(['a']);
  await q.drain();

  const transaction = vi.spyOn(engineOf(q).db, 'transaction');
  const texts = () => transaction.mock.calls.map(([[first]]) => first!.compile().text);
  await expect.poll(() => texts().length).toBeGreaterThan(20);
  expect(
    texts()
      .slice(5)
      .filter((text) => !/FROM unnest\(\$1::integer\[\]\) number|WITH beat/.test(text)),
  ).toEqual([]);
});

test('only the failing partition waits, and drain can skip its backoff', async () => {
  const { box, q, store } = await setUpStore();
  const retries: number[] = [];
  let broken = true;
  const { subscription, seen } = await project(
    q,
    { source: byName, concurrency: 1, backoff: (retry) => (retries.push(retry), retry < 3 ? 1 : 600_000) },
    (_, data) => data === 'bad' && broken && Promise.reject(new Error('boom')),
  );
  await store.write('0', [note('bad'), note('behind')]);
  await subscription.start();
  await expect.poll(() => retries).toEqual([1, 2, 3]);
  await store.write('1', note('other'));
  await q.drain();
  expect(seen).toEqual(['bad', 'bad', 'bad', 'other']);
  expect(box.logs[0]).toMatch(/"view" failed at version 1 of "0".*boom/);
  await expect(subscription.runOnce()).rejects.toThrow('boom');
  broken = false;
  await q.drain({ delayed: true });
  expect(seen.slice(5)).toEqual(['bad', 'behind']);
  expect(await subscription.stats()).toMatchObject({ lag: 0, failing: 0, subscribers: 1 });
});

test('a delayed drain gives up on a message that always fails', async () => {
  const { q, store } = await setUpStore();
  const { subscription, seen } = await project(q, { backoff: 600_000 }, () =>
    Promise.reject(new Error('boom')),
  );
  await store.write('s', note('bad'));
  await subscription.start();
  await q.drain({ delayed: true });
  expect(seen).toHaveLength(1 + 25);
  expect(await subscription.stats()).toMatchObject({ lag: 1, failing: 1 });
});

test('onError can stop it, which a health check sees', async () => {
  const { q, store } = await setUpStore();
  const { subscription, seen } = await project(
    q,
    { onError: 'stop' },
    (_, data) => data === 1 && Promise.reject(new Error('boom')),
  );
  await store.write('s', notes(3));
  await subscription.start();
  await expect.poll(() => q.status().subscribers).toMatchObject([{ running: false }]);
  await expect
    .poll(() => subscription.stats())
    .toMatchObject({ subscribers: 0, partitions: [{ position: 1, owned: false }] });
  expect(seen).toEqual([0, 1]);
});

test('runOnce gives the failure at which onError has stopped a started subscription', async () => {
  const { q, store } = await setUpStore({ ...NO_POLLING, listenConnection: false });
  const { subscription } = await project(q, { onError: 'stop' }, () => Promise.reject(new Error('boom')));
  await subscription.start();
  await q.drain();
  vi.spyOn(engineOf(q).wakeups, 'wake').mockImplementationOnce(() => {});
  await store.write('s', note(1));
  await expect(subscription.runOnce()).rejects.toMatchObject({ code: 'HANDLER_FAILED' });
});

test('a backlog in one partition or subscription does not hold up another', async () => {
  const { q, store } = await setUpStore();
  const slow = () => new Promise((resolve) => setTimeout(resolve, 20));
  await store.write('0', notes(5000));
  const busy = await project(q, { source: byName, concurrency: 1, batchSize: 5000 }, slow);
  const other = await project(q, { source: byName, name: 'other', start: 'next' });
  await Promise.all([busy.subscription.start(), other.subscription.start()]);
  await expect.poll(() => busy.seen.length).toBeGreaterThan(0);
  await store.write('1', note('urgent'));
  await expect.poll(() => [busy.seen.includes('urgent'), other.seen]).toEqual([true, ['urgent']]);
});

test('processes share the partitions, and take over from one that leaves', async () => {
  const { box, q, store } = await setUpStore(NO_POLLING);
  const source = { ...byName, partitions: 6 };
  const workers: (Awaited<ReturnType<typeof project>> & { q: typeof q })[] = [];
  for (const each of [q, await box.connect(NO_POLLING), await box.connect(NO_POLLING)]) {
    const worker = await project(each, { source });
    await worker.subscription.start();
    await each.drain();
    workers.push({ ...worker, q: each });
  }
  const shares = async () =>
    (
      await box.query(
        `SELECT count(*)::integer FROM ${box.schema}.kanthorq_subscription_positions GROUP BY worker_id`,
      )
    ).map(({ count }) => count);
  await expect.poll(shares).toEqual([2, 2, 2]);
  for (const n of range(6)) await store.write(String(n), note(n));
  await expect.poll(() => workers.map(({ seen }) => seen.length)).toEqual([2, 2, 2]);
  await workers[1]!.q.close();
  await expect.poll(shares).toEqual([3, 3]);
});

test('a worker that was taken for dead cannot move the position, and starts no more handlers', async () => {
  const { box, q, store } = await setUpStore({
    ...NO_POLLING,
    listenConnection: false,
    workerTimeout: 600_000,
  });
  await store.write('s', notes(3));
  const thaw = gate();
  let outcome: unknown;
  const frozen = await project(q, { ackStrategy: 'batched' }, async ({ ack }) => {
    await thaw.opened;
    outcome = await ack({ tx: await box.begin() }).catch((error: unknown) => error);
  });
  await frozen.subscription.start();
  await expect.poll(() => frozen.seen).toEqual([0]);
  await box.query(`DELETE FROM ${box.schema}.kanthorq_workers`);
  const finish = gate();
  const heir = await project(await box.connect(), {}, () => finish.opened);
  await heir.subscription.start();
  await expect.poll(() => heir.seen).toEqual([0]);
  thaw.open();
  await expect.poll(() => outcome).toBeInstanceOf(ClaimLostError);
  await frozen.subscription.stop();
  expect(await heir.subscription.lag()).toBe(3);
  finish.open();
  await expect.poll(() => heir.seen).toEqual([0, 1, 2]);
  expect(frozen.seen).toEqual([0]);
});

test('an open ack of a dead worker holds up only its own partition', async () => {
  const { box, q, store } = await setUpStore({
    ...NO_POLLING,
    listenConnection: false,
    workerTimeout: 600_000,
  });
  const source = { ...byName, partitions: 2 };
  const tx = await box.begin();
  const acked = gate();
  await store.write('0', note('locked'));
  const dead = await project(q, { source }, ({ ack }) => ack({ tx }).then(acked.open));
  await dead.subscription.start();
  await acked.opened;
  await box.query(`DELETE FROM ${box.schema}.kanthorq_workers`);
  const other = await box.connect({ pollInterval: 50 });
  const heir = await project(other, { source });
  await heir.subscription.start();
  await (await other.store('orders')).write('1', note('free'));
  await expect.poll(() => heir.seen).toEqual(['free']);
  await q.close();
  await tx.query('ROLLBACK');
  await expect.poll(() => heir.seen).toEqual(['free', 'locked']);
});

test('a reset from elsewhere aborts the running handler, and begins again once it has ended', async () => {
  const { box, q, store } = await setUpStore({ pollInterval: 50 });
  await store.write('s', notes(3));
  let reason: unknown;
  const { subscription, seen } = await project(
    q,
    {},
    async ({ signal }) => seen.length === 2 && (reason = await aborted(signal)),
  );
  await subscription.start();
  await expect.poll(() => seen).toEqual([0, 1]);
  const operator = await project(await box.connect());
  await operator.subscription.reset();
  await expect.poll(() => seen).toEqual([0, 1, 0, 1, 2]);
  expect(reason).toBeInstanceOf(ClaimLostError);

  await operator.subscription.delete();
  await expect.poll(() => subscription.running).toBe(false);
  await expect(subscription.runOnce()).rejects.toMatchObject({ code: 'SUBSCRIPTION_NOT_FOUND' });
  expect(await q.subscriptions()).toEqual([]);
});

test('a reset in a transaction does not deadlock with a handler that has written but not yet acked', async () => {
  const { box, q, store } = await setUpStore({ pollInterval: 50 });
  const totals = `${box.schema}.totals`;
  await box.query(`CREATE TABLE ${totals} AS SELECT 0 AS total`);
  await store.write('s', notes(3));
  const client = await box.client();
  const [written, blocked] = [gate(), gate()];
  const { subscription } = await project(q, {}, async ({ ack }) => {
    await client.query(`BEGIN; UPDATE ${totals} SET total = total + 1`);
    written.open();
    await blocked.opened;
    await ack({ tx: client }).then(
      () => client.query('COMMIT'),
      (error: unknown) => client.query('ROLLBACK').then(() => Promise.reject(error)),
    );
  });
  await subscription.start();
  await written.opened;

  const tx = await box.begin();
  await subscription.reset({ tx });
  const emptied = tx.query(`UPDATE ${totals} SET total = 0`);
  await waitingOnLock(box, tx);
  blocked.open();
  await emptied;
  await tx.query('COMMIT');
  await expect.poll(() => subscription.lag()).toBe(0);
  expect(await box.query(`SELECT total FROM ${totals}`)).toEqual([{ total: 3 }]);
});

test('an open reset holds up no other subscription, and loses nothing if it rolls back', async () => {
  const { box, q, store } = await setUpStore({ pollInterval: 50, queryTimeout: 600_000 });
  const source = { ...byName, partitions: 10 };
  const view = await project(q, { source });
  const other = await project(q, { source, name: 'other' });
  await Promise.all([view.subscription.start(), other.subscription.start()]);
  await q.drain();
  const tx = await box.begin();
  await view.subscription.reset({ tx });
  for (const n of range(10)) await store.write(String(n), note(n));
  await expect.poll(() => other.subscription.lag()).toBe(0);
  await tx.query('ROLLBACK');
  await expect.poll(() => view.subscription.lag()).toBe(0);
  expect(new Set(view.seen)).toEqual(new Set(range(10)));
  expect(view.seen.length).toBeLessThanOrEqual(20);
});

test.each(['start', 'runOnce'] as const)(
  'after %s, close waits for a handler, and aborts one that outlasts shutdownTimeout',
  async (call) => {
    const { box, q, store } = await setUpStore();
    await store.write('0', notes(3));
    await store.write('1', notes(3));
    const closing = gate();
    let signal!: AbortSignal;
    const { subscription, seen } = await project(
      q,
      { source: byName, ackStrategy: 'batched' },
      (message, data) => {
        if (data === 0) return undefined;
        if (message.partition === 0) return closing.opened;
        signal = message.signal;
        return new Promise(() => {});
      },
    );
    void subscription[call]().catch(() => {});
    await expect.poll(() => seen.length).toBe(4);
    const closed = q.close();
    closing.open();
    await closed;
    expect(signal.reason).toMatchObject({ code: 'SHUTDOWN' });
    const { subscriptions } = await (await box.connect()).stats();
    expect(subscriptions[0]!.partitions).toMatchObject([
      { position: 2, owned: false },
      { position: 1, owned: false },
    ]);
  },
);

test('it carries on when its connections are cut, and handles nothing twice', async () => {
  const { box, q } = await setUpStore();
  const worker = await box.connect({
    connection: { connectionString: box.options.connection, application_name: box.schema },
  });
  const cut = () =>
    box.query('SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = $1', [
      box.schema,
    ]);
  const { subscription, seen } = await project(worker, {}, (_, data) => data % 10 === 9 && cut());
  await (await q.store('orders')).write('s', notes(30));
  await subscription.start();
  await expect.poll(async () => (await q.subscriptions())[0]!.lag).toBe(0);
  expect(seen).toEqual(range(30));
});

test('the trace of a write reaches its handler', async () => {
  const { q, store } = await setUpStore();
  const operations: unknown[] = [];
  engineOf(q).telemetry = {
    send: (_, work) => work({ traceparent: 'trace' }),
    process: (operation, work) => (operations.push(operation), work()),
    close() {},
  };
  await store.write('s', note(1, { id: 'a' }));
  await (await project(q)).subscription.runOnce();
  expect(operations).toEqual([
    {
      stream: 'orders',
      group: 'view',
      events: [{ id: 'a', subject: 'note', metadata: { traceparent: 'trace' } }],
    },
  ]);
});

test('a page that was read ahead is not used in place of a retry', async () => {
  const { q, store } = await setUpStore(NO_POLLING);
  await store.write('s', notes(50));
  const failing = new Set([0, 9, 10, 25, 49]);
  const handled: unknown[] = [];
  const options = { ackStrategy: 'batched', batchSize: 10, backoff: 1 } as const;
  const { subscription } = await project(q, options, ({ position }) => {
    if (failing.delete(position)) throw new Error('once');
    handled.push(position);
  });
  await subscription.start();
  await expect.poll(() => subscription.lag()).toBe(0);
  expect(handled).toEqual(range(50));
});
