import { AsyncLocalStorage } from 'node:async_hooks';
import { type Message, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import {
  aborted,
  collect,
  databaseUrl,
  gate,
  range,
  setUp,
  stateOf,
} from '../../../../../test/support/harness.js';

const events = (count: number, extra = {}) => range(count).map((body) => ({ subject: 'a', body, ...extra }));
const noPolling = { pollInterval: 600_000 };

test('a notification wakes a subscriber in another process', async () => {
  const { box, publisher } = await setUp();
  const worker = await box.connect(noPolling);
  const seen = await collect(worker);
  await expect.poll(() => worker.status().listening).toBe(true);
  await worker.drain();
  await publisher.send(events(1));
  await seen.reach(1);
  await worker.drain();
  const tx = await box.begin();
  await publisher.send(events(1), { tx });
  await tx.query('COMMIT');
  await seen.reach(2);
});

test('subscribers of one consumer share its work, and each consumer gets all of it', async () => {
  const { box, q, publisher } = await setUp();
  const slow = gate();
  const sharing = [
    await collect(q, { concurrency: 5 }, () => slow.opened),
    await collect(await box.connect(), { concurrency: 5 }, () => slow.opened),
  ];
  const other = await collect(q, { consumer: 'other' });
  await publisher.send(events(100));
  await expect.poll(() => sharing.map(({ messages }) => messages.length)).toEqual([5, 5]);
  // Slow handlers fetch nothing ahead, so the rest is there for whoever comes.
  expect(await box.count('kanthorq_consumer_worker')).toBe(10);
  slow.open();
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(100);
  await other.reach(100);
  expect(sharing.flatMap(({ bodies }) => bodies()).toSorted((a, b) => a - b)).toEqual(range(100));
});

test('each role can have a handler of its own', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const primary = await collect(q, { roles: ['primary'], backoff: 0, attemptMax: 1 }, () =>
    Promise.reject(new Error('boom')),
  );
  const retry = await collect(await box.connect(noPolling), { roles: ['retry'] }, () =>
    Promise.reject(new Error('again')),
  );
  const [id] = await publisher.send(events(1));
  await stateOf(q, id).toBe(TaskState.Discarded);
  expect([primary, retry].map(({ messages }) => messages.map(({ task }) => task.attemptCount))).toEqual([
    [1],
    [2],
  ]);
});

test('one slow handler does not hold up the others', async () => {
  const { box, q, publisher } = await setUp();
  await collect(q, { concurrency: 2 }, ({ event, signal }) => event.body === 0 && aborted(signal));
  await publisher.send(events(200));
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(199);
});

test('work fetched ahead goes back at no cost when handlers turn slow', async () => {
  const { box, q, publisher } = await setUp();
  await publisher.send(events(600));
  await collect(
    q,
    { concurrency: 1, attemptMax: 0 },
    ({ event, signal }) => event.body >= 300 && aborted(signal),
  );
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 1')).toBeGreaterThan(0);
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 2')).toBe(1);
  const other = await collect(await box.connect());
  await other.reach(299);
  expect(new Set(other.messages.map(({ task }) => `${task.attemptCount} ${task.errors.length}`))).toEqual(
    new Set(['1 0']),
  );
});

test('a pull is bounded in rows and in bytes', async () => {
  const { box, q, publisher } = await setUp({ limits: { pullBytes: 25_000 } });
  await publisher.send(events(30));
  await collect(q, { batchSize: 4, concurrency: 100 });
  await q.drain();
  const [{ most }] = await box.query(
    `SELECT count(*)::int AS most FROM ${box.schema}.kanthorq_consumer_worker GROUP BY claim ORDER BY 1 DESC`,
  );
  expect(most).toBe(4);

  const release = gate();
  const large = await collect(q, { consumer: 'large', stream: 'large' }, () => release.opened);
  await q.publisher('large').send(events(8, { body: Buffer.alloc(10_000) }));
  await large.reach(3);
  expect(await box.count('kanthorq_consumer_large')).toBe(3);
  release.open();
  await large.reach(8);
  // Two fit, and the third is pulled alone into the room that is left.
  const pulls = await box.query(
    `SELECT count(*)::int FROM ${box.schema}.kanthorq_consumer_large GROUP BY claim`,
  );
  expect(Math.max(...pulls.map(({ count }) => count))).toBe(2);
});

test('a filter that matches little gets through a long log', async () => {
  const { q, publisher } = await setUp(noPolling);
  await publisher.send(
    range(20_000).map((body) => ({ subject: body % 5000 === 4999 ? 'rare' : 'common', body })),
  );
  const seen = await collect(q, { subjects: 'rare' });
  await expect.poll(seen.bodies).toEqual([4999, 9999, 14_999, 19_999]);
});

test('many consumers share one listening connection and a small pool', async () => {
  const name = `many-${Math.random()}`;
  const { box, q, publisher } = await setUp({
    connection: { connectionString: databaseUrl, application_name: name, max: 3 },
  });
  const all = await Promise.all(range(20).map((n) => collect(q, { consumer: `c${n}` })));
  await publisher.send(events(5));
  await Promise.all(all.map(({ reach }) => reach(5)));
  const connections = () => box.query('SELECT FROM pg_stat_activity WHERE application_name = $1', [name]);
  expect((await connections()).length).toBeLessThanOrEqual(4);
  await q.close();
  await expect.poll(connections).toEqual([]);
});

test('handlers inherit no async context from whoever subscribed, sent or ran before', async () => {
  const { q, publisher } = await setUp();
  const storage = new AsyncLocalStorage<string>();
  const stores: unknown[] = [];
  await storage.run('request', async () => {
    await collect(q, { concurrency: 1 }, () => {
      stores.push(storage.getStore());
      storage.enterWith('handler');
    });
    await publisher.send(events(3));
  });
  await expect.poll(() => stores).toEqual([undefined, undefined, undefined]);
});

test('bad options are refused before anything is created', async () => {
  const { q } = await setUp();
  const cases: [object, RegExp][] = [
    [{ subjects: 'a.>.b' }, /"subjects".*"a\.>\.b"/],
    [{ subjects: [] }, /non-empty/],
    [{ consumer: '' }, /"consumer"/],
    [{ visibilityTimeout: 1000 }, /from 1001/],
    [{ attemptMax: -1 }, /"attemptMax"/],
    [{ concurrency: 0 }, /"concurrency"/],
    [{ roles: ['main'] }, /"primary" or "retry"/],
    [{ ordered: { onDiscard: 'stop' } }, /"continue" or "block"/],
    [{ retries: 3 }, /no option "retries"/],
  ];
  for (const [options, message] of cases) await expect(collect(q, options)).rejects.toThrow(message);
  expect(await q.consumers()).toEqual([]);
});

describe('stopping', () => {
  test('lets running handlers finish and publish, and hands back the rest at no cost', async () => {
    const { box, q, publisher } = await setUp({ shutdownTimeout: 30_000 });
    await publisher.send(events(600));
    const release = gate();
    const seen = await collect(q, { concurrency: 1, subjects: 'a' }, async ({ event }) => {
      if (event.body === 300) await release.opened.then(() => publisher.send({ subject: 'late', body: 0 }));
    });
    await seen.reach(301);
    const closed = q.close();
    await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 2')).toBe(1);
    release.open();
    await closed;
    expect(seen.messages).toHaveLength(301);
    expect(await box.count('kanthorq_consumer_worker', 'state = 101')).toBe(301);
    expect(
      await box.count(
        'kanthorq_consumer_worker',
        'state <> 101 AND (state <> 1 OR attempt_count + retry_count > 0)',
      ),
    ).toBe(0);
    expect(await box.count('kanthorq_stream_default', `subject = 'late'`)).toBe(1);
    expect(await box.count('kanthorq_workers')).toBe(0);
  });

  test('aborts handlers at shutdownTimeout, and releases their tasks to others', async () => {
    const { box, q, publisher } = await setUp({ shutdownTimeout: 50 });
    const stuck = await collect(q, { attemptMax: 0 }, () => new Promise(() => {}));
    const [id] = await publisher.send(events(1));
    await stuck.reach(1);
    await collect(await box.connect(noPolling), { attemptMax: 0 });
    await stuck.subscriber.stop();
    expect(stuck.messages[0]!.signal.reason).toMatchObject({ code: 'SHUTDOWN' });
    await stateOf(q, id).toBe(TaskState.Completed);
    expect(await q.tasks('worker').get(id!)).toMatchObject({ retryCount: 0, errors: [] });
  });

  test('autoStart: false registers the consumer and waits', async () => {
    const { q, publisher } = await setUp();
    const seen = await collect(q, { autoStart: false, start: 'next' });
    await publisher.send(events(1));
    await q.drain();
    expect(seen.messages).toEqual([]);
    seen.subscriber.start();
    await seen.reach(1);
  });
});

describe('batches', () => {
  async function batches(options: object, handler: (messages: Message<number>[]) => unknown = () => {}) {
    const context = await setUp(noPolling);
    const seen: number[][] = [];
    await context.q.subscribe<number>(
      { consumer: 'worker', subjects: 'a', concurrency: 1, ...options, batch: true },
      (messages) => {
        seen.push(messages.map(({ event }) => event.body));
        return handler(messages);
      },
    );
    return { ...context, seen };
  }

  test('hold batchSize at most, and a nacked message fails alone', async () => {
    const { q, publisher, seen } = await batches({ batchSize: 3, attemptMax: 0 }, (messages) => {
      if (messages.length === 1) throw new Error('the whole batch');
      return messages.find(({ event }) => event.body === 1)?.nack(new Error('only this'));
    });
    await publisher.send(events(7));
    await q.drain();
    expect(seen).toEqual([[0, 1, 2], [3, 4, 5], [6]]);
    expect((await q.tasks('worker').list()).map(({ errors }) => errors[0]?.message ?? 'ok')).toEqual([
      'ok',
      'only this',
      'ok',
      'ok',
      'ok',
      'ok',
      'the whole batch',
    ]);
  });

  test('wait for more until they are full', async () => {
    const { publisher, seen } = await batches({ batchSize: 4, waitingTime: 600_000 });
    for (const body of range(9))
      await publisher.send([{ subject: 'a', body }, ...events(50, { subject: 'other' })]);
    await expect
      .poll(() => seen)
      .toEqual([
        [0, 1, 2, 3],
        [4, 5, 6, 7],
      ]);
  });

  test('go short after waitingTime', async () => {
    let waited = 0;
    const { publisher, seen } = await batches({ batchSize: 4, waitingTime: 300 }, ([first]) => {
      waited = first!.task.attemptedAt! - first!.event.createdAt;
    });
    await publisher.send(events(2));
    await expect.poll(() => seen).toEqual([[0, 1]]);
    expect(waited).toBeGreaterThanOrEqual(299);
  });
});

describe('delays', () => {
  test('are never short, need no poll, and let later events pass', async () => {
    const { q, publisher } = await setUp(noPolling);
    const seen = await collect(q);
    const deliverAt = (await q.stats()).at + 1200;
    await publisher.send(events(6000, { delay: 86_400_000 }));
    await publisher.send([
      { subject: 'a', body: 'delay', delay: 400 },
      { subject: 'a', body: 'at', deliverAt: new Date(deliverAt) },
      { subject: 'a', body: 'past', deliverAt: 0 },
    ]);
    await seen.reach(3);
    const byBody = Object.fromEntries(seen.messages.map((message) => [message.event.body, message]));
    expect(Object.keys(byBody).toSorted()).toEqual(['at', 'delay', 'past']);
    expect(byBody.delay.task.attemptedAt - byBody.delay.event.createdAt).toBeGreaterThanOrEqual(400);
    expect(byBody.at.task.attemptedAt).toBeGreaterThanOrEqual(deliverAt);
  });

  test('outlast the process that pulled them', async () => {
    const { box, q, publisher } = await setUp();
    await collect(q);
    await publisher.send(events(1, { delay: 500 }));
    await q.drain();
    await q.close();
    await collect(await box.connect(noPolling));
    await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(1);
  });
});
