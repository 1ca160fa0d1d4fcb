import { ClaimLostError, DiscardError, KanthorQError, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';
import { defaultBackoff } from '../../support/backoff.js';

const event = { subject: 'a', body: 0 };
const fail =
  (thrown: unknown = new Error('boom')) =>
  () =>
    Promise.reject(thrown);
// With no poll to fall back on, every step must be woken by the one before.
const noPolling = { pollInterval: 600_000 };

test('retryNow ends the backoff of a Retryable task, which keeps its place at its key', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { ordered: true, backoff: 600_000 }, ({ event, task }) => {
    if (event.id === 'first' && task.attemptCount === 1) throw new Error('boom');
  });
  await publisher.send(['first', 'second'].map((id) => ({ ...event, id, key: 'k' })));
  await stateOf(q, 'first').toBe(TaskState.Retryable);
  expect(await q.tasks('worker').retryNow(['first', 'second'])).toEqual({
    changed: ['first'],
    unchanged: ['second'],
  });
  await stateOf(q, 'second').toBe(TaskState.Completed);
  expect(seen.messages.map(({ event }) => event.id)).toEqual(['first', 'first', 'second']);
  expect(await q.tasks('worker').get('first')).toMatchObject({ retryCount: 1 });
});

test("an error's causes are recorded after its stack, even if they go in a circle", async () => {
  const { q, publisher } = await setUp(noPolling);
  const cause = new Error('ENOTFOUND crm');
  cause.cause = cause;
  await collect(q, { attemptMax: 0 }, fail(new TypeError('fetch failed', { cause })));
  const [id] = await publisher.send(event);
  await stateOf(q, id).toBe(TaskState.Discarded);
  expect((await q.tasks('worker').get(id!))?.errors).toMatchObject([
    { message: 'fetch failed', stack: expect.stringMatching(/(\nCaused by: ENOTFOUND crm){5}$/) },
  ]);
});

test('a failing task is retried attemptMax times, and then discarded with its errors', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const hooks: unknown[] = [];
  for (const name of ['completed', 'retried', 'discarded'] as const)
    q.on(name, (hook) => hooks.push({ name, ...hook }));
  const retries: unknown[] = [];
  const backoff = (retry: number, error: unknown) => retries.push([retry, (error as Error).message]) * 10;
  const seen = await collect(q, { attemptMax: 2, backoff }, ({ task }) => {
    throw new Error(`boom ${task.attemptCount} after ${task.errors.length}`);
  });
  const [id] = await publisher.send(event);
  await stateOf(q, id).toBe(TaskState.Discarded);

  expect(seen.messages).toHaveLength(3);
  expect(retries).toEqual([
    [1, 'boom 1 after 0'],
    [2, 'boom 2 after 1'],
  ]);
  expect(await q.tasks('worker').get(id!)).toMatchObject({
    eventId: id,
    subject: 'a',
    attemptCount: 3,
    retryCount: 2,
    finalizedAt: expect.any(Number),
    errors: range(3).map((n) => ({
      at: expect.any(Number),
      message: `boom ${n + 1} after ${n}`,
      stack: expect.stringContaining('tasks.spec'),
    })),
  });
  await expect
    .poll(() => hooks)
    .toMatchObject([
      { name: 'retried', consumer: 'worker', stream: 'default', eventId: id, delay: 10 },
      { name: 'retried', delay: 20 },
      { name: 'discarded', attemptCount: 3, error: { message: 'boom 3 after 2' } },
    ]);
  expect(box.logs.map((line) => line.split(':')[0])).toEqual(['warn', 'warn', 'error']);
});

test('by default there are 17 deliveries, and retry n waits about n⁴ seconds', async () => {
  const { q, publisher } = await setUp();
  const seen = await collect(q, {}, fail());
  await publisher.send(event);
  await q.drain({ delayed: true });
  expect(seen.messages).toHaveLength(17);
  for (const retry of [1, 2, 16])
    expect(Math.abs(defaultBackoff(retry) / (retry ** 4 * 1000) - 1)).toBeLessThanOrEqual(0.1);
  expect(defaultBackoff(1000)).toBe(86_400_000);
});

test('a backoff that fails gives way to the default, and the error history stays bounded', async () => {
  const { box, q, publisher } = await setUp();
  await collect(q, { attemptMax: 55, backoff: () => Number.NaN }, ({ task }) =>
    Promise.reject(`try ${task.attemptCount}`),
  );
  const [id] = await publisher.send(event);
  await q.drain({ delayed: true });
  const { errors } = (await q.tasks('worker').get(id!))!;
  expect([errors.length, errors.at(-1)!.message]).toEqual([50, 'try 56']);
  expect(box.logs[0]).toContain('The backoff of "worker" failed');
});

test('whatever a handler throws is recorded', async () => {
  const { q, publisher } = await setUp();
  const circular: Record<string, unknown> = { a: 1 };
  circular.self = circular;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const cases: [unknown, string][] = [
    ['text', 'text'],
    [undefined, 'undefined'],
    [null, 'null'],
    [7n, '7n'],
    [Symbol('s'), 'Symbol(s)'],
    [circular, 'a: 1'],
    [new Error('nul \0 and half \ud800'), 'nul \\u0000 and half \\ud800'],
    [new Error('😀'.repeat(1_000_000)), '😀😀'],
    [revoked.proxy, 'cannot be read'],
  ];
  await collect(q, { attemptMax: 0 }, ({ event: { body } }) => {
    throw cases[body]![0];
  });
  await publisher.send(cases.map((_, body) => ({ subject: 'a', body })));
  await q.drain();
  expect(await q.tasks('worker').list()).toMatchObject(
    cases.map(([, text]) => ({
      state: TaskState.Discarded,
      errors: [{ message: expect.stringContaining(text) }],
    })),
  );
});

test('DiscardError skips the retries, thrown or nacked', async () => {
  const { q, publisher } = await setUp();
  class Spam extends DiscardError {}
  await collect(q, {}, ({ event: { body }, nack }) =>
    body ? nack(new Spam('spam')) : fail(new DiscardError())(),
  );
  await publisher.send([event, { subject: 'a', body: 1 }]);
  await q.drain();
  expect(await q.tasks('worker').list()).toMatchObject(
    Array(2).fill({ state: TaskState.Discarded, attemptCount: 1 }),
  );
  expect([new Spam() instanceof KanthorQError, new DiscardError() instanceof Spam]).toEqual([true, false]);
});

test('an explicit ack is stored when it resolves, and the first outcome stands', async () => {
  const { box, q, publisher } = await setUp();
  const states: unknown[] = [];
  await collect(q, {}, async ({ ack, nack, event: { id } }) => {
    await ack();
    states.push((await q.tasks('worker').get(id))?.state);
    await nack(new Error('too late'));
    throw new Error('after the ack');
  });
  const [id] = await publisher.send(event);
  await q.drain();
  expect(states).toEqual([TaskState.Completed]);
  expect(await q.tasks('worker').get(id!)).toMatchObject({ state: TaskState.Completed, errors: [] });
  expect(box.logs).toEqual([expect.stringContaining('after the ack')]);
});

test('snooze delivers again later, and spends no retry', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(
    q,
    { attemptMax: 0 },
    ({ task, snooze }) => task.attemptCount < 3 && snooze(100),
  );
  const [id] = await publisher.send(event);
  await stateOf(q, id).toBe(TaskState.Completed);
  const times = seen.messages.map(({ task }) => task.attemptedAt!);
  expect(times[2]! - times[0]!).toBeGreaterThanOrEqual(200);
  expect(await q.tasks('worker').get(id!)).toMatchObject({ retryCount: 0, errors: [] });
});

test('at its timeout a handler is aborted and fenced, and the visibility role takes over', async () => {
  const { q, publisher } = await setUp(noPolling);
  const options = { visibilityTimeout: 1001, attemptMax: 1, concurrency: 1 };
  const primary = await collect(q, { ...options, roles: ['primary'] }, () => new Promise(() => {}));
  const visibility = await collect(q, { roles: ['visibility'] }, ({ signal }) => aborted(signal));
  const [id] = await publisher.send(event);
  await visibility.reach(1);

  const [first] = primary.messages;
  expect(first!.signal.reason).toMatchObject({ code: 'HANDLER_TIMEOUT' });
  await expect(first!.ack()).rejects.toBeInstanceOf(ClaimLostError);
  expect(visibility.messages[0]!.task).toMatchObject({
    attemptCount: 2,
    errors: [{ message: expect.stringContaining('timed out') }],
  });
  await stateOf(q, id).toBe(TaskState.Discarded);

  // The handler that never returned has lost its slot.
  await publisher.send(event);
  await primary.reach(2);
});

test('extend gives a handler more time', async () => {
  const { q, publisher } = await setUp();
  const timedOut = gate();
  await collect(
    q,
    { visibilityTimeout: 1001, attemptMax: 0 },
    async ({ event: { body }, extend, signal }) => {
      if (body === 'witness') return aborted(signal).then(timedOut.open);
      await extend(60_000);
      return timedOut.opened;
    },
  );
  const [id] = await publisher.send([event, { subject: 'a', body: 'witness' }]);
  await stateOf(q, id).toBe(TaskState.Completed);
  const task = (await q.tasks('worker').get(id!))!;
  expect(task.scheduleAt - task.attemptedAt!).toBeGreaterThanOrEqual(60_000);
});

test.each([
  ['by notification', noPolling],
  ['by polling', { listenConnection: false as const, pollInterval: 50 }],
])('cancel aborts a handler in another process, %s', async (_, options) => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(await box.connect(options), {}, ({ signal }) => aborted(signal));
  const [id] = await publisher.send(event);
  await seen.reach(1);
  expect(await q.tasks('worker').cancel([id!, 'unknown'])).toEqual({ changed: [id], unchanged: ['unknown'] });
  expect(await aborted(seen.messages[0]!.signal)).toBeInstanceOf(ClaimLostError);
  await seen.subscriber.stop();
  await stateOf(q, id).toBe(TaskState.Cancelled);
});

test('cancel and resume apply to the states that they should', async () => {
  const { q, publisher } = await setUp(noPolling);
  let failing = true;
  await collect(q, { attemptMax: 1, backoff: 60_000 }, ({ event: { id } }) => {
    if (failing && id !== 'completed') throw id === 'discarded' ? new DiscardError() : new Error('boom');
  });
  const ids = ['available', 'completed', 'discarded', 'retryable'];
  await publisher.send(ids.map((id) => ({ ...event, id, delay: id === 'available' ? 60_000 : 0 })));
  await q.drain();
  const tasks = q.tasks('worker');
  expect((await tasks.resume(['available', 'completed', 'retryable'])).changed).toEqual([]);
  expect((await tasks.cancel(ids)).changed).toEqual(['available', 'retryable']);
  failing = false;
  expect((await tasks.resume(ids)).changed).toEqual(['available', 'discarded', 'retryable']);
  await expect.poll(() => tasks.list({ state: TaskState.Completed })).toHaveLength(3);
  expect(await tasks.get('retryable')).toMatchObject({
    attemptCount: 2,
    retryCount: 0,
    errors: [{ message: 'boom' }],
  });
});

test('resumeDiscarded picks by subject and period', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q, { attemptMax: 0 }, fail());
  await publisher.send(['a.old', 'a.new', 'b.new'].map((subject) => ({ id: subject, subject, body: 0 })));
  await q.drain();
  await seen.subscriber.stop();
  await box.query(
    `UPDATE ${box.schema}.kanthorq_consumer_worker SET finalized_at = 1000 WHERE event_id = 'a.old'`,
  );
  const tasks = q.tasks('worker');
  expect(await tasks.resumeDiscarded({ subjects: 'a.>', from: new Date(2000) })).toBe(1);
  expect(await tasks.list({ state: TaskState.Available })).toMatchObject([{ eventId: 'a.new' }]);
  expect(await tasks.resumeDiscarded({ to: new Date(2000) })).toBe(1);
  expect(await tasks.list({ state: TaskState.Discarded })).toMatchObject([{ eventId: 'b.new' }]);
});

test('list pages in either order, and names what is wrong', async () => {
  const { q, publisher } = await setUp();
  await collect(q, { attemptMax: 0 }, ({ event: { body } }) => body % 2 && fail()());
  const ids = await publisher.send(range(10).map((body) => ({ subject: 'a', body })));
  await q.drain();
  const tasks = q.tasks('worker');
  const page = async (options: object) =>
    (await tasks.list(options)).map(({ eventId }) => ids.indexOf(eventId));
  expect(await page({ after: ids[2], limit: 3 })).toEqual([3, 4, 5]);
  expect(await page({ state: TaskState.Discarded, after: ids[3], limit: 2 })).toEqual([5, 7]);
  expect(await page({ state: TaskState.Completed, after: ids[6], order: 'desc' })).toEqual([4, 2, 0]);
  expect(await tasks.get('unknown')).toBeUndefined();
  await expect(page({ state: 'discarded' })).rejects.toThrow('TaskState.Discarded');
  await expect(q.tasks('nobody').list()).rejects.toMatchObject({ code: 'CONSUMER_NOT_FOUND' });
});

test('a delayed task that is cancelled and resumed is still not early', async () => {
  const { q, publisher } = await setUp();
  const seen = await collect(q);
  const deliverAt = Date.now() + 600_000;
  await publisher.send({ id: 'later', subject: 'a', body: 0, deliverAt });
  await q.drain();
  await q.tasks('worker').cancel('later');
  await q.tasks('worker').resume('later');
  await q.drain();
  expect(seen.bodies()).toEqual([]);
  expect(await q.tasks('worker').get('later')).toMatchObject({
    state: TaskState.Available,
    scheduleAt: deliverAt,
  });
});
