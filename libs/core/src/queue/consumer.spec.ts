import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../test/support/harness.js';

const named = (...subjects: string[]) => subjects.map((subject) => ({ subject, body: subject }));
const noPolling = { pollInterval: 600_000 };

test('includes and excludes choose the events, and the cursor passes the rest', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q, { subjects: ['order.>', 'user.*'], exclude: 'order.*.test' });
  const ids = await publisher.send(
    named('order', 'order.paid', 'order.paid.test', 'user.new', 'user.new.v2'),
  );
  await q.drain();
  expect(seen.bodies()).toEqual(['order', 'order.paid', 'user.new']);
  expect(
    await box.query(
      `SELECT name, stream_name, cursor, attempt_max FROM ${box.schema}.kanthorq_consumer_registry`,
    ),
  ).toEqual([{ name: 'worker', stream_name: 'default', cursor: ids[4], attempt_max: 16 }]);
});

test('the start point applies once, when the consumer is created', async () => {
  const { box, q, publisher } = await setUp();
  await box.query(
    `INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body, created_at) VALUES ('a', '"new"', 9000), ('a', '"old"', 1000)`,
  );
  const open = await box.begin();
  await publisher.send(named('late'), { tx: open });
  const all = await collect(q, { consumer: 'all' });
  const next = await collect(q, { consumer: 'next', start: 'next' });
  const since = await collect(q, { consumer: 'since', start: new Date(5000) });
  await open.query('COMMIT');
  await q.drain();
  expect([all, next, since].map(({ bodies }) => bodies())).toEqual([
    ['new', 'old', 'late'],
    ['late'],
    ['new', 'late'],
  ]);

  await next.subscriber.stop();
  await publisher.send(named('meanwhile'));
  const restarted = await collect(q, { consumer: 'next', start: 'next' });
  await expect.poll(restarted.bodies).toEqual(['meanwhile']);
});

describe('changing a consumer', () => {
  test('applies from its position on, and is logged', async () => {
    const { box, q, publisher } = await setUp();
    const before = await collect(q, { subjects: 'a', attemptMax: 3 });
    await publisher.send(named('a', 'b'));
    await q.drain();
    await before.subscriber.stop();
    await (await collect(q, { subjects: 'a', attemptMax: 3 })).subscriber.stop();
    expect(box.logs).toEqual([]);

    await publisher.send(named('a', 'b'));
    const after = await collect(q, { subjects: 'b' });
    await q.drain();
    expect(after.bodies()).toEqual(['b']);
    expect(await q.tasks('worker').list()).toHaveLength(2);
    expect(box.logs).toEqual([
      expect.stringContaining('subjects from ["a"] to ["b"], attemptMax from 3 to 16'),
    ]);
  });

  test('is not undone by an old instance that restarts and then goes', async () => {
    const { box, q } = await setUp();
    await (await collect(q, { subjects: ['a', 'b'], attemptMax: 0, autoStart: false })).subscriber.stop();
    const old = await collect(await box.connect(), { subjects: ['a', 'b'], attemptMax: 0 });
    await collect(q, { subjects: 'a', attemptMax: 10, origin: { prefix: 'shop' } });
    await old.subscriber.stop();
    const restarted = await collect(q, { subjects: ['a', 'b'], attemptMax: 0, origin: { prefix: 'shop' } });
    await restarted.subscriber.stop();
    await q.cleanUp();
    expect(await q.consumers()).toMatchObject([
      { subjects: ['a'], attemptMax: 10, origin: { prefix: 'shop' } },
    ]);
    expect(box.logs.at(-1)).toContain('attemptMax from 0 to 10');
  });

  test('from "block" leaves no key blocked by a task that was running', async () => {
    const { box, q, publisher } = await setUp();
    const changed = gate();
    const old = await collect(q, { ordered: { onDiscard: 'block' } }, async ({ event }) => {
      await changed.opened;
      if (event.id === 'first') throw new DiscardError();
    });
    await publisher.send(['first', 'second'].map((id) => ({ id, subject: 'a', body: 0, key: 'k' })));
    await old.reach(1);
    await collect(await box.connect(), { ordered: true });
    changed.open();
    await stateOf(q, 'second').toBe(TaskState.Completed);
  });

  test('to another stream is refused', async () => {
    const { q } = await setUp();
    await collect(q);
    await expect(collect(q, { stream: 'other' })).rejects.toMatchObject({ code: 'CONSUMER_STREAM_CHANGED' });
  });

  test('loses nothing in a rolling deploy, whichever instance restarts', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const newer = await box.connect(noPolling);
    let old = await collect(q, { subjects: 'a' });
    const first = await collect(newer, { subjects: ['a', 'b'], autoStart: false });
    await old.subscriber.stop();
    old = await collect(q, { subjects: 'a' });
    await publisher.send(named('a', 'b', 'c'));
    await q.drain();
    await first.subscriber.stop();
    await publisher.send(named('a', 'b', 'c'));
    await q.drain();
    expect(old.bodies()).toEqual(['a', 'a']);

    const second = await collect(newer, { subjects: ['a', 'b'] });
    await expect.poll(second.bodies).toEqual(['b', 'b']);
    expect(await q.tasks('worker').list()).toHaveLength(4);
  });

  test('narrows once the last old instance has gone, and what nobody wants ends Discarded', async () => {
    const { box, q, publisher } = await setUp();
    const old = await collect(q, { subjects: ['a', 'b'], autoStart: false });
    await collect(q, { subjects: 'a' });
    const [left] = await publisher.send(named('b'));
    await q.drain();
    await old.subscriber.stop();
    await publisher.send(named('b'));
    await q.drain();
    await q.cleanUp();
    expect(await q.tasks('worker').list()).toMatchObject([{ eventId: left, state: TaskState.Available }]);

    await box.query(`UPDATE ${box.schema}.kanthorq_consumer_worker SET schedule_at = schedule_at - 601000`);
    await q.cleanUp();
    expect(await q.tasks('worker').get(left!)).toMatchObject({
      state: TaskState.Discarded,
      errors: [{ message: expect.stringContaining('No running subscriber declares') }],
    });
  });
});

test('pause and resume reach other processes, and outlast a restart', async () => {
  const { box, q, publisher } = await setUp();
  const worker = await box.connect(noPolling);
  const before = await collect(worker, { backoff: 600_000 }, () => Promise.reject(new Error('boom')));
  await publisher.send(named('failed'));
  await worker.drain();
  await q.consumer('worker').pause();
  await publisher.send(named('waiting'));
  await worker.drain({ delayed: true });
  await before.subscriber.stop();
  const after = await collect(worker);
  await worker.drain();
  expect([before.bodies(), after.bodies()]).toEqual([['failed'], []]);
  expect(await q.consumers()).toMatchObject([{ paused: true, lag: 1, subscribers: 1 }]);
  await q.consumer('worker').resume();
  await expect.poll(() => after.bodies().toSorted()).toEqual(['failed', 'waiting']);
});

test('delete stops the subscribers, and the name can be used afresh', async () => {
  const { box, q, publisher } = await setUp();
  const worker = await box.connect(noPolling);
  const stuck = await collect(worker, {}, ({ signal }) => aborted(signal));
  const other = await collect(worker, { consumer: 'other' });
  await publisher.send(named('a'));
  await stuck.reach(1);
  await q.consumer('worker').delete();
  await aborted(stuck.messages[0]!.signal);
  await expect.poll(() => worker.status().subscribers.map(({ running }) => running)).toEqual([false, true]);
  await expect(q.consumer('worker').pause()).rejects.toMatchObject({ code: 'CONSUMER_NOT_FOUND' });

  const fresh = await collect(q);
  await publisher.send(named('b'));
  await Promise.all([fresh.reach(2), other.reach(2)]);
  expect(box.logs).toEqual([expect.stringContaining('has been deleted')]);
});

test('delete says what it was waiting for when it gives up', async () => {
  const { box, q } = await setUp({ queryTimeout: 1000 });
  await collect(q, { autoStart: false });
  const reader = await box.begin();
  await reader.query(`SELECT FROM ${box.schema}.kanthorq_consumer_worker`);
  await expect(q.consumer('worker').delete()).rejects.toThrow(/"worker" is unchanged.*open transaction/);
  await reader.query('COMMIT');
  await q.consumer('worker').delete();
});

describe('replay', () => {
  test.each([false, true])('from the beginning delivers everything again (ordered: %s)', async (ordered) => {
    const { box, q, publisher } = await setUp();
    let replayed = false;
    const seen = await collect(
      await box.connect(noPolling),
      { ordered, attemptMax: 0 },
      ({ event, signal }) => {
        if (!replayed && event.body === 5) throw new Error('boom');
        return !replayed && event.body === 59 && aborted(signal);
      },
    );
    await publisher.send(range(60).map((body) => ({ subject: 'a', body, key: `k${body % 3}` })));
    await seen.reach(60);
    replayed = true;
    await q.consumer('worker').replay({ from: 'beginning' });
    await seen.reach(120);
    await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(60);
    const again = seen.bodies().slice(60);
    expect(range(3).map((key) => again.filter((body) => body % 3 === key))).toEqual(
      range(3).map((key) => range(20).map((n) => key + 3 * n)),
    );
    expect(seen.messages.find(({ event }) => event.body === 59)!.signal.aborted).toBe(true);
  });

  test('outlasts a deadlock with a transaction that acknowledges a batch', async () => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q, {}, ({ signal }) => aborted(signal));
    await publisher.send(named('a', 'b'));
    await seen.reach(2);
    const tx = await box.begin();
    // So that PostgreSQL picks the replay as the victim.
    await tx.query(`SET LOCAL deadlock_timeout = '1min'`);
    await seen.messages[1]!.ack({ tx });
    const { rows } = await tx.query('SELECT pg_backend_pid() AS pid');
    const replayed = q.consumer('worker').replay({ from: 'beginning' });
    await expect
      .poll(() =>
        box.query('SELECT FROM pg_stat_activity WHERE $1 = ANY (pg_blocking_pids(pid))', [rows[0].pid]),
      )
      .toHaveLength(1);
    await Promise.all([replayed, seen.messages[0]!.ack({ tx }).then(() => tx.query('COMMIT'))]);
    await seen.reach(4);
  });

  test('from a time passes over earlier events, but skips nothing unhandled', async () => {
    const { box, q } = await setUp();
    const insert = (id: string, time: number) =>
      box.query(
        `INSERT INTO ${box.schema}.kanthorq_stream_default (id, subject, body, created_at) VALUES ($1, 'a', $2, $3)`,
        [id, `"${id}"`, time],
      );
    const before = await collect(
      q,
      { backoff: 600_000 },
      ({ event }) => event.id === 'failing' && Promise.reject(new Error('boom')),
    );
    for (const [id, time] of [
      ['old', 1000],
      ['new', 9000],
      ['failing', 2000],
    ] as const)
      await insert(id, time);
    await q.drain();
    await before.subscriber.stop();
    await insert('unread', 3000);

    await q.consumer('worker').replay({ from: new Date(5000) });
    const after = await collect(q);
    await q.drain();
    expect(after.bodies()).toEqual(['new', 'unread']);
    await stateOf(q, 'failing').toBe(TaskState.Retryable);
  });
});

test("a poll that waits for one consumer's table does not keep its stream locked", async () => {
  const { box, q } = await setUp({ pollInterval: 20, queryTimeout: 3_600_000 });
  const { subscriber } = await collect(q, { autoStart: false });
  const holder = await box.begin();
  await holder.query(`LOCK TABLE ${box.schema}.kanthorq_consumer_worker`);
  await box.query(`INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('a', '1')`);
  subscriber.start();
  await expect.poll(() => box.count('kanthorq_commit_log')).toBe(1);
  await holder.query('ROLLBACK');
});
