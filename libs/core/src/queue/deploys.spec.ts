import { TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, gate, range, setUp, stateOf } from '../../../../test/support/harness.js';

const noPolling = { pollInterval: 600_000 };
const FILTERS = { old: ['a', 'b'], new: ['a', 'c'] };
const VERSIONS = ['old', 'new'] as const;

// Each step starts a version that is down, or stops one that is up. So these are all the orders, but for their mirror images.
const ORDERS = range(16).map((bits) => [
  'old' as const,
  ...range(4).map((step) => VERSIONS[(bits >> step) & 1]!),
]);

test('no order of starts, stops and restarts loses an event that a version has asked for', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const engines = { old: await box.connect(noPolling), new: await box.connect(noPolling) };
  const drain = () => Promise.all(VERSIONS.map((version) => engines[version].drain()));
  for (const [index, order] of ORDERS.entries()) {
    const handled: string[] = [];
    const wanted: string[] = [];
    const asked = new Set<string>();
    const up = new Map<string, { stop(): Promise<void> }>();
    const toggle = async (version: 'old' | 'new') => {
      if (up.has(version))
        return up
          .get(version)!
          .stop()
          .then(() => up.delete(version));
      for (const subject of FILTERS[version]) asked.add(subject);
      const options = {
        consumer: `c${index}`,
        subjects: FILTERS[version],
        ordered: index % 2 === 0,
        start: 'next' as const,
      };
      return up.set(
        version,
        (await collect(engines[version], options, ({ event }) => handled.push(event.id))).subscriber,
      );
    };
    for (const version of order) {
      await toggle(version);
      wanted.push(...(await publisher.send([...asked].map((subject) => ({ subject, body: 0, key: 'k' })))));
      await drain();
    }
    for (const version of VERSIONS) if (!up.has(version)) await toggle(version);
    await expect.poll(() => handled.toSorted(), { message: order.join() }).toEqual(wanted);
    for (const version of VERSIONS) await toggle(version);
  }
  await q.cleanUp();
  expect(box.logs.filter((line) => !line.startsWith('log'))).toEqual([]);
  expect(await box.count('kanthorq_set_aside')).toBe(0);
});

test.each([
  ['a deploy', []],
  ['a rollback', [['a']]],
])('narrowing by %s blocks no key, raises no alarm, and is final after ten minutes', async (_, earlier) => {
  const { box, q, publisher } = await setUp(noPolling);
  const other = await box.connect(noPolling);
  const options = { ordered: true, deadLetter: 'dead' };
  const first = await Promise.all(earlier.map((subjects) => collect(q, { ...options, subjects })));
  const wide = await collect(other, { ...options, subjects: ['a', 'b'] });
  for (const { subscriber } of first) await subscriber.stop();
  const narrow = await collect(q, { ...options, subjects: 'a' });
  await wide.subscriber.stop();
  await q.stream().setRetention({ maxAge: 0 });
  await publisher.send(['b', 'a'].map((subject) => ({ subject, body: subject, key: 'k' })));
  await q.drain();
  await q.cleanUp();
  expect(narrow.bodies()).toEqual(['a']);
  expect(await q.consumers()).toMatchObject([{ subjects: ['a'] }]);
  expect(await box.count('kanthorq_stream_default')).toBe(1);

  await box.query(`UPDATE ${box.schema}.kanthorq_filters SET missing_since = missing_since - 601000`);
  await box.query(`UPDATE ${box.schema}.kanthorq_declarations SET ended_at = ended_at - 601000`);
  await q.cleanUp();
  expect([await box.count('kanthorq_set_aside'), await box.count('kanthorq_filters')]).toEqual([0, 1]);
  expect(await q.tasks('worker').list({ state: TaskState.Discarded })).toEqual([]);
  expect(box.logs.filter((line) => !line.startsWith('log'))).toEqual([]);
});

test('time in which nobody runs the consumer does not count against a filter', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  for (const subjects of [['a', 'b'], ['a']]) await (await collect(q, { subjects })).subscriber.stop();
  await box.query(`UPDATE ${box.schema}.kanthorq_filters SET missing_since = 0`);
  await box.query(`DELETE FROM ${box.schema}.kanthorq_declarations`);
  await collect(q, { subjects: 'a' });
  const ids = await publisher.send(['kept', 'cancelled'].map((body) => ({ subject: 'b', body })));
  await q.drain();
  await q.cleanUp();
  expect((await q.tasks('worker').cancel(ids[1]!)).changed).toHaveLength(1);
  const back = await collect(q, { subjects: ['a', 'b'] });
  await q.drain();
  expect(back.bodies()).toEqual(['kept']);
  expect(box.logs).toContainEqual(
    expect.stringContaining('subscribes to the consumer "worker" with different filters'),
  );
});

test('a setting that the newest version drops ends with the last old instance, and survives its own restart', async () => {
  const { q } = await setUp(noPolling);
  const limited = { attemptMax: 3, globalConcurrency: 2 };
  const settings = async () =>
    (await q.consumers()).map(({ attemptMax, globalConcurrency }) => [attemptMax, globalConcurrency]);
  const plain = await collect(q);
  await (await collect(q, limited)).subscriber.stop();
  await q.cleanUp();
  expect(await settings()).toEqual([[3, 2]]);
  const old = await collect(q, limited);
  await plain.subscriber.stop();
  await collect(q);
  expect(await settings()).toEqual([[3, 2]]);
  await old.subscriber.stop();
  expect(await settings()).toEqual([[16, undefined]]);
});

test.each([{ ordered: true }, { keyConcurrency: 1 }])(
  'tasks that a narrowing leaves behind give up their key, and run if their filter returns (%j)',
  async (lines) => {
    const { box, q, publisher } = await setUp(noPolling);
    const held = gate();
    const options = { ...lines, subjects: ['a', 'b'], globalConcurrency: 1 };
    const wide = await collect(await box.connect(noPolling), options, () => held.opened);
    await publisher.send(range(9).map((body) => ({ subject: body % 3 ? 'b' : 'a', body, key: 'k' })));
    await wide.reach(1);
    const narrow = await collect(q, { ...options, subjects: 'a' });
    const stopped = wide.subscriber.stop();
    held.open();
    await stopped;
    await expect.poll(narrow.bodies).toEqual([3, 6]);
    const back = await collect(await box.connect(noPolling), { ...options, autoStart: false });
    await publisher.send({ subject: 'b', body: 9, key: 'k' });
    await q.drain();
    back.subscriber.start();
    await back.reach(7);
    expect('ordered' in lines ? back.bodies() : back.bodies().toSorted((a, b) => a - b)).toEqual([
      1, 2, 4, 5, 7, 8, 9,
    ]);
    expect(box.logs.filter((line) => !line.startsWith('log'))).toEqual([]);
  },
);

test('a deploy that drops debounce and priority runs what was waiting, and drops the index', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const old = await collect(q, { ordered: true, debounce: { wait: 3_600_000 }, priority: ['a'] });
  await publisher.send({ subject: 'a', body: 1, key: 'k' });
  await q.drain();
  await old.subscriber.stop();
  const indexes = () =>
    box.query(`SELECT FROM pg_indexes WHERE schemaname = $1 AND indexname LIKE '%rank%'`, [box.schema]);
  expect(await indexes()).toHaveLength(1);
  const next = await collect(q, { ordered: true });
  await publisher.send({ subject: 'a', body: 2, key: 'k' });
  await expect.poll(next.bodies).toEqual([1, 2]);
  await expect.poll(indexes).toEqual([]);
});

test('the retry role runs its tasks under debounce while the log is unread', async () => {
  const { q, publisher } = await setUp(noPolling);
  const options = { debounce: { wait: 1 }, backoff: 3_600_000 };
  const primary = await collect(q, options, () => Promise.reject(new Error('once')));
  const [id] = await publisher.send({ subject: 'a', body: 1, key: 'k' });
  await stateOf(q, id).toBe(TaskState.Retryable);
  await primary.subscriber.stop();
  await publisher.send({ subject: 'a', body: 2, key: 'other' });
  await q.consumers();
  await q.tasks('worker').retryNow(id!);
  await (await collect(q, { ...options, roles: ['retry'] })).reach(1);
});

test('a running subscriber whose controls have been truncated goes on, with its limits', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q, { globalConcurrency: 2 });
  await q.drain();
  await box.query(`TRUNCATE ${box.schema}.kanthorq_consumer_controls`);
  await publisher.send({ subject: 'a', body: 1 });
  await seen.reach(1);
  expect(await q.consumers()).toMatchObject([{ globalConcurrency: 2 }]);
});
