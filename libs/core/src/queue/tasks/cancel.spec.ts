import { ClaimLostError, DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { aborted, collect, range, setUp, stateOf } from '../../../../../test/support/harness.js';

const noPolling = { pollInterval: 600_000 };
const HOUR = 3_600_000;
const named = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id, key: 'k' }));

test.each([{}, { ordered: true }, { keyConcurrency: 1 }])(
  'a cancel holds before the consumer has reached the event, and resume undoes it (%j)',
  async (options) => {
    const { box, q, publisher } = await setUp(noPolling);
    const seen = await collect(q, { ...options, subjects: 'a', autoStart: false });
    await publisher.send([
      ...named('cancelled', 'kept', 'resumed early', 'resumed late'),
      { id: 'other', subject: 'b', body: 0 },
    ]);
    const tasks = q.tasks('worker');
    expect(await tasks.cancel(['cancelled', 'resumed early', 'resumed late', 'other', 'unknown'])).toEqual({
      changed: ['cancelled', 'resumed early', 'resumed late'],
      unchanged: ['other', 'unknown'],
    });
    expect((await tasks.cancel('cancelled')).changed).toEqual([]);
    expect((await tasks.resume(['resumed early', 'kept'])).changed).toEqual(['resumed early']);
    await q.cleanUp();
    const cancelled = ['cancelled', 'resumed late'].map((eventId) => ({
      eventId,
      state: TaskState.Cancelled,
      attemptCount: 0,
    }));
    expect(await tasks.list({ state: TaskState.Cancelled })).toMatchObject(cancelled);

    seen.subscriber.start();
    await q.drain();
    expect(await tasks.list({ state: TaskState.Cancelled })).toMatchObject(cancelled);
    await tasks.resume('resumed late');
    await expect.poll(seen.bodies).toEqual(['kept', 'resumed early', 'resumed late']);
    expect(await box.count('kanthorq_pending_changes')).toBe(0);
  },
);

test('a task that has been cleaned up is not cancelled, and one that awaits its replay is', async () => {
  const { q, publisher } = await setUp();
  const seen = await collect(q, { keepCompleted: 0 });
  await publisher.send(named('cleaned'));
  await q.drain();
  await q.cleanUp();
  await publisher.send(named('replayed'));
  await q.drain();
  expect((await q.tasks('worker').cancel(['cleaned', 'replayed'])).changed).toEqual([]);
  await q.consumer('worker').pause();
  await q.consumer('worker').replay({ from: 'beginning' });
  expect((await q.tasks('worker').cancel('replayed')).changed).toEqual(['replayed']);
  await stateOf(q, 'replayed').toBe(TaskState.Cancelled);
  await q.consumer('worker').resume();
  await q.drain();
  expect(seen.bodies()).toEqual(['cleaned', 'replayed', 'cleaned']);
});

describe('in a transaction', () => {
  test('it counts from the commit, also for an event of that transaction, and a rollback undoes it', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const seen = await collect(q, {}, ({ event, signal }) => event.id === 'running' && aborted(signal));
    await publisher.send([...named('running'), { id: 'reminder', subject: 'a', body: 0, delay: HOUR }]);
    await seen.reach(1);
    const tasks = q.tasks('worker');
    const tx = await box.begin('REPEATABLE READ');
    await tx.query('SAVEPOINT s');
    await tasks.cancel('reminder', { tx });
    await tx.query('ROLLBACK TO s');
    await publisher.send(named('own', 'sibling'), { tx });
    expect((await tasks.cancel(['own', 'running', 'unknown'], { tx })).changed).toEqual(['own', 'running']);
    await stateOf(q, 'running').toBe(TaskState.Running);

    await tx.query('COMMIT');
    await stateOf(q, 'own').toBe(TaskState.Cancelled);
    expect(await aborted(seen.messages[0]!.signal)).toBeInstanceOf(ClaimLostError);
    await q.drain();
    expect(seen.bodies()).toEqual(['running', 'sibling']);
    await stateOf(q, 'reminder').toBe(TaskState.Available);
  });

  test('it holds even if its process dies at the commit', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const seen = await collect(q, { concurrency: 1 }, ({ signal }) => aborted(signal));
    await publisher.send([...named('running'), { id: 'due', subject: 'a', body: 0, delay: 1 }]);
    await seen.reach(1);
    const dying = await box.connect();
    const tx = await box.begin();
    await dying.tasks('worker').cancel(['running', 'due'], { tx });
    await dying.close();
    await tx.query('COMMIT; BEGIN');
    await expect(seen.messages[0]!.ack({ tx })).rejects.toBeInstanceOf(ClaimLostError);
    await q.drain({ delayed: true });
    expect(seen.bodies()).toEqual(['running']);
    expect(await box.count('kanthorq_consumer_worker', 'state = -101')).toBe(2);
  });

  test('a reminder moves atomically, under its own id and in the ambient transaction', async () => {
    let ambient: any;
    const { box, q, publisher } = await setUp({ transaction: () => ambient });
    const seen = await collect(q);
    const remind = (body: string, delay: number) =>
      publisher.send({ id: 'reminder', subject: 'a', body, delay });
    await remind('old', HOUR);
    await q.drain();
    for (const [end, body] of [
      ['ROLLBACK', 'old'],
      ['COMMIT', 'new'],
    ]) {
      ambient = await box.begin();
      expect(await q.stream().deleteEvents({ ids: ['reminder'] })).toBe(1);
      await remind('new', 2 * HOUR);
      await ambient.query(end);
      ambient = undefined;
      expect((await q.stream().getEvent('reminder'))?.body).toBe(body);
    }
    await q.drain({ delayed: true });
    expect(seen.bodies()).toEqual(['new']);
  });
});

test('runNow ends a delay, a snooze or a backoff, also before the task has a row', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { backoff: HOUR }, ({ event, task, snooze }) => {
    if (task.attemptCount === 1 && event.id === 'failed') throw new Error('boom');
    return task.attemptCount === 1 && event.id === 'snoozed' && snooze(HOUR);
  });
  const delayed = (id: string) => ({ id, subject: 'a', body: id, delay: HOUR });
  await publisher.send([...named('failed', 'snoozed', 'done'), delayed('delayed')]);
  await q.drain();
  await q.consumer('worker').pause();
  await publisher.send([delayed('unreached'), delayed('left')]);
  expect(
    (await q.tasks('worker').runNow(['failed', 'snoozed', 'delayed', 'unreached', 'done'])).unchanged,
  ).toEqual(['done']);
  await q.consumer('worker').resume();
  await expect
    .poll(() => seen.bodies().slice(3).toSorted())
    .toEqual(['delayed', 'failed', 'snoozed', 'unreached']);
});

test('retryAll, cancelAll and dismissAll take what matches, unread events too', async () => {
  const { q, publisher } = await setUp();
  const first = await collect(q, {}, ({ event }) =>
    Promise.reject(new DiscardError(`${event.body} 100%_failed`)),
  );
  await publisher.send(
    range(6).map((n) => ({ subject: n < 4 ? 'mail' : 'sms', body: n % 2 ? 'Bounce' : 'Outage' })),
  );
  await q.drain();
  await first.subscriber.stop();
  await publisher.send(['mail', 'sms', 'sms'].map((subject) => ({ subject, body: 'later', delay: HOUR })));

  const tasks = q.tasks('worker');
  expect(await tasks.dismissAll({ subjects: 'mail', error: 'bounce 100%_' })).toBe(2);
  expect(await tasks.retryAll({ error: 'outage', to: new Date(0) })).toBe(0);
  expect(await tasks.retryAll({ error: 'outage' })).toBe(3);
  expect(await tasks.cancelAll({ subjects: 'sms', scheduled: true })).toBe(2);
  expect(await tasks.retryAll({ state: TaskState.Available })).toBe(1);
  await expect(tasks.dismissAll({ state: TaskState.Running })).rejects.toThrow('must be TaskState.Discarded');
  const second = await collect(q);
  await q.drain();
  expect(second.bodies().toSorted()).toEqual(['Outage', 'Outage', 'Outage', 'later']);
  expect((await tasks.list({ state: TaskState.Cancelled })).map(({ errors }) => errors.length)).toEqual([
    1, 1, 0, 0,
  ]);
});

test('a cancel that commits with its event holds, although the claim had begun before', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const seen = await collect(q);
  await q.drain();
  // The next claim reads its settings, and then waits for the stream's lock to give positions.
  const blocker = await box.begin();
  await blocker.query(
    `SELECT pg_advisory_xact_lock('${box.schema}.kanthorq_arrivals'::regclass::oid::integer, 1)`,
  );
  const tx = await box.begin();
  await publisher.send(named('cancelled'), { tx });
  await q.tasks('worker').cancel('cancelled', { tx });
  await publisher.send(named('kept'));
  const waiting = `SELECT FROM pg_locks WHERE NOT granted AND classid = '${box.schema}.kanthorq_arrivals'::regclass`;
  await expect.poll(() => box.query(waiting), { interval: 1 }).not.toEqual([]);
  await tx.query('COMMIT');
  await blocker.query('COMMIT');
  await q.drain();
  expect(seen.bodies()).toEqual(['kept']);
});

test('a replay brings back what was discarded or cancelled, once and in order', async () => {
  const { q, publisher } = await setUp(noPolling);
  const first = await collect(q, { ordered: true }, ({ event }) =>
    event.id === 'b' ? Promise.reject(new DiscardError()) : undefined,
  );
  await publisher.send(named('a', 'b'));
  await q.drain();
  await first.subscriber.stop();
  await publisher.send(named('c'));
  await q.tasks('worker').cancel('c');
  await q.consumer('worker').replay({ from: 'beginning' });
  expect(await q.tasks('worker').resumeDiscarded()).toBe(0);
  const second = await collect(q, { ordered: true });
  await q.drain();
  expect(second.bodies()).toEqual(['a', 'b', 'c']);
});

test('runNow ends the wait of a debounced event that has no row yet', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { debounce: { wait: HOUR }, autoStart: false });
  await publisher.send(named('a'));
  expect((await q.tasks('worker').runNow('a')).changed).toEqual(['a']);
  seen.subscriber.start();
  await seen.reach(1);
});

test('a run of cancelled events is passed without being claimed', async () => {
  const { q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { autoStart: false });
  await publisher.send(range(300).map((body) => ({ subject: 'a', body })));
  expect(await q.tasks('worker').cancelAll()).toBe(300);
  await publisher.send(named('kept'));
  seen.subscriber.start();
  await q.drain();
  expect(seen.bodies()).toEqual(['kept']);
  expect(await q.consumers()).toMatchObject([{ deliveries: 1 }]);
});
