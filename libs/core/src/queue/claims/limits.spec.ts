import { DiscardError, type KanthorQ, type Message, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';

// With no poll to fall back on, every step must be woken by the one before.
const noPolling = { pollInterval: 600_000 };
const HOUR = 3_600_000;
const events = (count: number, more: object = {}) =>
  range(count).map((body) => ({ subject: 'a', body, ...more }));
const completed = (q: KanthorQ) =>
  expect.poll(
    async () => (await q.tasks('worker').list({ state: TaskState.Completed, limit: 10_000 })).length,
  );
const caughtUp = (q: KanthorQ) => expect.poll(async () => (await q.consumers())[0]?.lag).toBe(0);

/** Handlers that run until the test ends them, one by one. */
function held() {
  const running = new Map<Message<any>, () => void>();
  return {
    handler: (message: Message<any>) => new Promise<void>((resolve) => running.set(message, resolve)),
    running: () => expect.poll(() => [...running.keys()].map(({ event }) => event.body).toSorted()),
    end(body: unknown) {
      for (const [message, resolve] of running)
        if (message.event.body === body && running.delete(message)) resolve();
    },
  };
}

describe('rateLimit', () => {
  test('no span of "per" holds more than "max" starts of two processes, retries included', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const starts: number[] = [];
    const options = { rateLimit: { max: 7, per: 150 }, backoff: 0, concurrency: 3 };
    for (const engine of [q, await box.connect(noPolling)]) {
      await collect(engine, options, ({ event, task }) => {
        starts.push(performance.now());
        if (event.body % 3 === 0 && task.attemptCount === 1) throw new Error('once');
      });
    }
    await publisher.send(events(30));
    await completed(q).toBe(30);
    expect(Math.min(...starts.slice(7).map((time, index) => time - starts[index]!))).toBeGreaterThan(150);
    expect(starts).toHaveLength(40);
    expect(await q.consumers()).toMatchObject([{ deliveries: 40, rateLimit: options.rateLimit }]);
  });

  test('outlasts a restart, spends nothing of those that wait, and can be raised', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const first = await collect(q, { rateLimit: { max: 2, per: HOUR } });
    await publisher.send(events(5));
    await q.drain();
    await first.subscriber.stop();
    const restarted = await box.connect(noPolling);
    const second = await collect(restarted, { rateLimit: { max: 2, per: HOUR } });
    await restarted.drain();
    expect([first.bodies(), second.bodies()]).toEqual([[0, 1], []]);
    expect(await q.tasks('worker').list({ state: TaskState.Available })).toMatchObject(
      Array(3).fill({ attemptCount: 0, retryCount: 0 }),
    );

    await collect(q, { rateLimit: { max: 3, per: HOUR }, autoStart: false });
    await expect.poll(second.bodies).toEqual([2]);
    await restarted.drain({ delayed: true });
    expect(second.bodies()).toEqual([2, 3, 4]);
  });

  test('counts a batch as one start, and a cancelled task as none', async () => {
    const { q, publisher } = await setUp(noPolling);
    const batches: unknown[][] = [];
    const subscriber = await q.subscribe(
      {
        consumer: 'worker',
        subjects: '>',
        batch: true,
        batchSize: 3,
        rateLimit: { max: 2, per: HOUR },
        autoStart: false,
      },
      (messages) => batches.push(messages.map(({ event }) => event.body)),
    );
    await q.tasks('worker').cancel((await publisher.send(events(12))).slice(0, 3));
    subscriber.start();
    await expect.poll(() => batches).toHaveLength(2);
    await q.drain();
    expect(batches).toEqual([
      [3, 4, 5],
      [6, 7, 8],
    ]);
  });

  test('merges old starts without forgetting any', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const seen = await collect(q, { rateLimit: { max: 603, per: HOUR }, concurrency: 1 });
    await box.query(`
      INSERT INTO ${box.schema}.kanthorq_starts SELECT 1, gen_random_uuid(), 1, time, time
      FROM generate_series(1, 600) n, LATERAL (SELECT extract(epoch FROM now())::bigint * 1000 - 5000 - n AS time) times`);
    await publisher.send(events(10));
    await q.drain();
    expect(seen.bodies()).toEqual([0, 1, 2]);
    expect(await box.count('kanthorq_starts')).toBeLessThan(10);
  });
});

describe('globalConcurrency', () => {
  test("holds across processes, and a dead worker's places come back", async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const options = { globalConcurrency: 3 };
    const oblivious = { ...noPolling, listenConnection: false as const, workerTimeout: HOUR };
    await publisher.send(events(6));
    const doomed = await collect(
      await box.connect(oblivious),
      { ...options, concurrency: 2 },
      () => new Promise(() => {}),
    );
    await doomed.reach(2);
    const [{ id }] = await box.query(`SELECT id FROM ${box.schema}.kanthorq_workers`);
    const { handler, running, end } = held();
    await collect(await box.connect({ pollInterval: 50, workerTimeout: 2000 }), options, handler);
    await running().toEqual([2]);
    end(2);
    await running().toEqual([3]);
    await box.query(`DELETE FROM ${box.schema}.kanthorq_workers WHERE id = $1`, [id]);
    await running().toEqual([3, 4, 5]);
    end(3);
    await running().toHaveLength(3);
    expect(await q.tasks('worker').list({ state: TaskState.Completed })).toHaveLength(2);
  });

  test('a place that one role frees goes to another', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const { handler, running, end } = held();
    await publisher.send(events(2));
    await collect(q, { globalConcurrency: 1, roles: ['primary'], backoff: 0 }, (message) =>
      message.event.body === 0 ? Promise.reject(new Error('boom')) : handler(message),
    );
    await running().toEqual([1]);
    const other = await box.connect(noPolling);
    const retries = await collect(other, { roles: ['retry'] });
    await other.drain();
    expect(retries.bodies()).toEqual([]);
    end(1);
    await expect.poll(retries.bodies).toEqual([0]);
  });
});

describe('keyConcurrency', () => {
  const keyed = (...bodies: string[]) =>
    bodies.map((body) => ({ subject: 'a', body, id: body, key: body[0] }));

  test('other keys flow past a full one, and a task that waits for its retry holds no place', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const { handler, running, end } = held();
    const options = { keyConcurrency: 2, backoff: HOUR };
    const handle = (message: Message) =>
      message.event.id === 'a1' && message.task.attemptCount === 1
        ? Promise.reject(new Error('boom'))
        : handler(message);
    await collect(q, options, handle);
    await collect(await box.connect(noPolling), options, handle);
    await publisher.send([...keyed('a1', 'a2', 'a3', 'a4', 'a5', 'b1'), { subject: 'a', body: 'none' }]);
    await running().toEqual(['a2', 'a3', 'b1', 'none']);

    await q.tasks('worker').retryNow('a1');
    await expect.poll(() => q.tasks('worker').get('a1')).toMatchObject({ keyTurn: 'waits', retryCount: 1 });
    end('a2');
    await running().toEqual(['a1', 'a3', 'b1', 'none']);
    await q.tasks('worker').cancel(['a3', 'a4']);
    end('a3');
    await running().toEqual(['a1', 'a5', 'b1', 'none']);
  });

  test('keys take turns at the free slots, however long a line is', async () => {
    const { q, publisher } = await setUp(noPolling);
    const { handler, running, end } = held();
    await collect(q, { keyConcurrency: 1, concurrency: 1 }, handler);
    await publisher.send(keyed(...range(50).map((n) => `a${n}`)));
    await running().toEqual(['a0']);
    await publisher.send(keyed('b0'));
    await stateOf(q, 'b0').toBe(TaskState.Available);
    end('a0');
    await running().toEqual(['b0']);
  });

  test('counts the tasks that were running before it was turned on, and can be raised and removed', async () => {
    const { q, publisher } = await setUp(noPolling);
    const { handler, running, end } = held();
    await collect(q, { concurrency: 2 }, handler);
    await publisher.send(keyed('a1', 'a2'));
    await running().toEqual(['a1', 'a2']);
    const limited = await collect(q, { keyConcurrency: 1 }, handler);
    await publisher.send(keyed('a3', 'a4', 'a5', 'a6', 'b1'));
    await running().toEqual(['a1', 'a2', 'b1']);
    end('a1');
    await stateOf(q, 'a1').toBe(TaskState.Completed);
    end('a2');
    await running().toEqual(['a3', 'b1']);

    const raised = await collect(q, { keyConcurrency: 2 }, handler);
    await running().toEqual(['a3', 'a4', 'b1']);
    await collect(q, {}, handler);
    for (const { subscriber } of [limited, raised]) void subscriber.stop();
    await expect.poll(async () => (await q.consumers())[0]).not.toHaveProperty('keyConcurrency');
    await expect.poll(() => q.tasks('worker').list({ state: TaskState.Available })).toEqual([]);
  });
});

describe('priority', () => {
  const priority = ['urgent', "it's\\.>"];

  test('the next free slot goes to the most urgent of new events, due delays and retries', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const busy = gate();
    const seen = await collect(q, { priority, concurrency: 1, backoff: HOUR }, ({ event, task }) => {
      if (event.id === 'retried' && task.attemptCount === 1) throw new Error('boom');
      return busy.opened;
    });
    const named = (id: string, subject: string, delay?: number) => ({ id, subject, body: id, delay });
    await publisher.send([named('retried', 'urgent'), named('delayed', "it's\\.x", HOUR), ...events(20)]);
    await seen.reach(2);
    await publisher.send(named('new', 'urgent'));
    await caughtUp(q);
    await q.tasks('worker').runNow(['retried', 'delayed']);
    busy.open();
    await completed(q).toBe(23);
    expect(seen.bodies()).toEqual(['retried', 0, 'new', 'retried', 'delayed', ...range(20).slice(1)]);

    const indexes = () =>
      box.query(`SELECT indexdef FROM pg_indexes WHERE schemaname = $1 AND indexname LIKE '%rank%'`, [
        box.schema,
      ]);
    expect(await indexes()).toHaveLength(1);
    await collect(q, { priority: ['other'] });
    await publisher.send(events(1));
    await expect.poll(indexes).toEqual([{ indexdef: expect.stringContaining('other') }]);
  });

  test("goes first at a full key, but never before its own key's earlier events in an ordered consumer", async () => {
    const order = async (options: object) => {
      const { q, publisher } = await setUp(noPolling);
      const busy = gate();
      const seen = await collect(q, { priority, concurrency: 1, ...options }, () => busy.opened);
      await publisher.send([...events(3, { key: 'k' }), { subject: 'a', body: 'bulk', key: 'b' }]);
      await seen.reach(1);
      await publisher.send(['k', 'u'].map((key) => ({ subject: 'urgent', body: key, key })));
      await caughtUp(q);
      busy.open();
      await completed(q).toBe(6);
      return seen.bodies();
    };
    expect((await order({ keyConcurrency: 1 })).slice(0, 3)).toEqual([0, 'k', 'u']);
    expect((await order({ ordered: true })).filter((body) => body !== 'bulk')).toEqual([0, 'u', 1, 2, 'k']);
  });
});

describe('debounce', () => {
  const sendAt = (box: any, ...rows: [body: string, time: number][]) =>
    box.query(
      `INSERT INTO ${box.schema}.kanthorq_stream_default (id, subject, body, key, created_at)
       SELECT id, 'a', convert_to(to_json(id)::text, 'UTF8'), left(id, 1), time FROM unnest($1::text[], $2::bigint[]) event (id, time)`,
      [rows.map(([id]) => id), rows.map(([, time]) => time)],
    );

  test.each([false, true])('judges a backlog by when its events were sent (ordered: %s)', async (ordered) => {
    const { box, q } = await setUp(noPolling);
    await sendAt(box, ['a1', 0], ['b1', 10], ['a2', 90], ['a3', 180], ['a4', 270], ['a5', 360], ['a6', 460]);
    const seen = await collect(q, { debounce: { wait: 100, maxWait: 250 }, ordered, concurrency: 1 });
    await completed(q).toBe(7);
    expect(seen.bodies().filter((body) => body !== 'b1')).toEqual(['a3', 'a5', 'a6']);
    expect(
      (await q.tasks('worker').list()).filter(({ superseded }) => superseded).map(({ eventId }) => eventId),
    ).toEqual(['a1', 'a2', 'a4']);
  });

  test('supersedes a task that waits, and never one that runs', async () => {
    const { q, publisher } = await setUp(noPolling);
    const { handler, running, end } = held();
    await collect(q, { debounce: { wait: HOUR } }, handler);
    const tasks = q.tasks('worker');
    const send = (id: string) => publisher.send({ id, subject: 'a', body: id, key: 'k' });
    await send('first');
    await stateOf(q, 'first').toBe(TaskState.Available);
    const first = tasks.waitFor('first');
    await send('second');
    expect(await first).toMatchObject({ state: TaskState.Completed, superseded: true, attemptCount: 0 });

    await publisher.send({ subject: 'a', body: 'no key' });
    await tasks.runNow('second');
    await running().toEqual(['no key', 'second']);
    await send('third');
    await stateOf(q, 'third').toBe(TaskState.Available);
    end('second');
    await tasks.runNow('third');
    await running().toEqual(['no key', 'third']);
  });

  test('maxWait counts from the first event, across pulls', async () => {
    const { box, q } = await setUp(noPolling);
    await collect(q, { debounce: { wait: HOUR, maxWait: HOUR + 500 } });
    const start = Date.now() - 10_000;
    for (const [index, id] of ['a1', 'a2', 'a3'].entries()) {
      await sendAt(box, [id, start + 1000 * index]);
      await q.drain();
    }
    expect(await q.tasks('worker').list({ state: TaskState.Available })).toMatchObject([
      { eventId: 'a3', scheduleAt: start + HOUR + 500 },
    ]);
  });
});

test('with waitingTime, a limited batch waits to be filled', async () => {
  const { q, publisher } = await setUp(noPolling);
  const sizes: number[] = [];
  await q.subscribe(
    {
      consumer: 'worker',
      subjects: '>',
      batch: true,
      batchSize: 4,
      waitingTime: HOUR,
      globalConcurrency: 10,
    },
    (messages) => sizes.push(messages.length),
  );
  for (const _ of range(2)) {
    await publisher.send(events(2));
    await caughtUp(q);
  }
  await expect.poll(() => sizes).toEqual([4]);
});

test('a pause for a time ends by itself, and shortens no other', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const seen = await collect(await box.connect(noPolling));
  const consumer = q.consumer('worker');
  const info = async () => (await q.consumers())[0]!;
  await consumer.pause();
  await consumer.pause({ duration: 0 });
  expect(await info()).toMatchObject({ paused: true });
  await consumer.resume();
  await consumer.pause({ duration: HOUR });
  await consumer.pause({ duration: 0 });
  expect((await info()).pausedUntil).toBeGreaterThan(Date.now() + HOUR / 2);

  await consumer.resume();
  const before = Date.now();
  await consumer.pause({ duration: 300 });
  await publisher.send(events(1));
  await seen.reach(1);
  expect(seen.messages[0]!.task.attemptedAt).toBeGreaterThanOrEqual(before + 300);
  expect(await info()).toMatchObject({ paused: false });
});

test('limits go with discards, timeouts and a key that blocks', async () => {
  const { q, publisher } = await setUp(noPolling);
  const options = { globalConcurrency: 1, ordered: { onDiscard: 'block' as const }, visibilityTimeout: 1001 };
  const seen = await collect(q, options, ({ event, task, signal }) => {
    if (task.attemptCount > 1 || event.body === 2) return undefined;
    return event.body === 0 ? aborted(signal) : Promise.reject(new DiscardError());
  });
  const ids = await publisher.send(events(3, { key: 'k' }));
  await stateOf(q, ids[1]).toBe(TaskState.Discarded);
  await q.tasks('worker').dismiss(ids[1]!);
  await expect.poll(seen.bodies).toEqual([0, 0, 1, 2]);
});

test('what has no meaning is refused, with the reason', async () => {
  const { q } = await setUp();
  for (const [options, reason] of [
    [{ ordered: true, keyConcurrency: 2 }, 'already runs one task of a key at a time'],
    [{ batch: true, keepResult: true }, 'a batch returns no result'],
    [{ debounce: { wait: 10, maxWait: 5 } }, 'Raise "maxWait"'],
    [{ rateLimit: { max: 1, duration: 5 } }, 'has no option "duration"'],
    [{ rateLimit: 5 }, '{ max: 10, per: 1000 }'],
    [{ priority: 1 }, 'most urgent first'],
    [{ deadLetter: 'dead.>' }, 'without white space'],
  ] as const)
    await expect(collect(q, options as never)).rejects.toThrow(reason);
  expect(await q.consumers()).toEqual([]);
});

test.each(['together', 'one by one'])(
  'a key that another limit holds below its own stays fair, with events sent %s',
  async (how) => {
    const { q, publisher } = await setUp(noPolling);
    const [reached, resumed] = [gate(), gate()];
    const first = gate();
    const seen = await collect(q, { keyConcurrency: 3, globalConcurrency: 1 }, async ({ event }) => {
      await first.opened;
      if (event.body !== 15) return;
      reached.open();
      await resumed.opened;
    });
    const bulk = events(40, { key: 'big' });
    for (const some of how === 'together' ? [bulk] : bulk) await publisher.send(some).then(() => caughtUp(q));
    first.open();
    await reached.opened;
    await publisher.send({ subject: 'a', body: 'new', key: 'small' });
    await caughtUp(q);
    resumed.open();
    await seen.reach(41);
    expect(seen.bodies().indexOf('new') - seen.bodies().indexOf(15)).toBeLessThanOrEqual(4);
  },
);
