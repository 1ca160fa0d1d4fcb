import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { aborted, collect, range, setUp, stateOf } from '../../../../../test/support/harness.js';

const withIds = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id }));
const events = (count: number) => range(count).map((body) => ({ subject: 'a', body }));
const DAY = 86_400_000;

async function setUpStream(options = {}) {
  const context = await setUp(options);
  const { box } = context;
  const table = `${box.schema}.kanthorq_stream_default`;
  return {
    ...context,
    stored: async () => (await box.query(`SELECT id FROM ${table} ORDER BY id`)).map(({ id }) => id),
    age: (days: number) => box.query(`UPDATE ${table} SET created_at = created_at - ${days * DAY}`),
  };
}

test('events stay by default, and completed tasks for seven days', async () => {
  const { box, q, publisher, stored, age } = await setUpStream();
  await collect(q, {}, ({ event }) => event.id === 'discarded' && Promise.reject(new DiscardError()));
  await publisher.send(withIds('discarded', 'eight', 'six'));
  await q.drain();
  await age(1000);
  await box.query(
    `UPDATE ${box.schema}.kanthorq_consumer_worker SET finalized_at = finalized_at - ${DAY}::bigint * CASE event_id WHEN 'six' THEN 6 ELSE 8 END`,
  );
  expect(await q.cleanUp()).toEqual({ events: 0, tasks: 1 });
  expect(await stored()).toHaveLength(3);
  expect(await q.tasks('worker').list()).toMatchObject([{ eventId: 'discarded' }, { eventId: 'six' }]);
});

test('ageing keeps what is young, unread, unfinished or discarded, and the stats say who holds it', async () => {
  const { q, publisher, stored, age } = await setUpStream();
  await q.stream().setRetention({ maxAge: DAY });
  let failing = true;
  await collect(q, { backoff: 600_000 }, ({ event }) => {
    if (failing && event.id === 'discarded') throw new DiscardError();
    if (failing && event.id === 'retrying') throw new Error('boom');
  });
  const absent = await collect(q, { consumer: 'absent' });
  await publisher.send(withIds('discarded', 'done', 'retrying'));
  await q.drain();
  await absent.subscriber.stop();
  await publisher.send(withIds('unread'));
  await age(2);
  await publisher.send(withIds('young'));
  await q.drain();

  await q.cleanUp();
  expect(await stored()).toEqual(['discarded', 'retrying', 'unread', 'young']);
  expect((await q.stats()).streams).toMatchObject([
    {
      maxAge: DAY,
      heldBy: [
        { consumer: 'absent', reasons: ['unread'] },
        { consumer: 'worker', reasons: ['unfinished', 'discarded'] },
      ],
    },
  ]);

  failing = false;
  await q.tasks('worker').resume('discarded');
  await q.drain({ delayed: true });
  await q.consumer('absent').delete();
  await q.cleanUp();
  expect(await stored()).toEqual(['young']);
  expect((await q.stats()).streams[0]!.heldBy).toEqual([]);
  await age(2);
  expect(await q.cleanUp()).toMatchObject({ events: 1 });
});

test('ageing leaves a store’s history, and a new consumer leaps over the gaps', async () => {
  const { box, q, publisher, stored } = await setUpStream({ pollInterval: 600_000 });
  await q.stream().setRetention({ maxAge: 0 });
  await publisher.send(events(4500));
  await q.stats();
  await box.query(
    `INSERT INTO ${box.schema}.kanthorq_stream_default (id, subject, body, key, version) VALUES ('kept', 'a', '"kept"', 'order-1', 1)`,
  );
  await publisher.send(events(4500));
  expect(await q.cleanUp()).toMatchObject({ events: 9000 });
  expect(await stored()).toEqual(['kept']);
  await publisher.send(withIds('new'));
  const seen = await collect(q);
  await expect.poll(seen.bodies).toEqual(['kept', 'new']);
});

test('under steady load every table levels off, with clean-up left to the processes', async () => {
  const { box, q, publisher } = await setUp({ cleanUpInterval: 50 });
  await box.connect({ cleanUpInterval: 50 });
  await q.stream().setRetention({ maxAge: 0 });
  const seen = await collect(q, { keepCompleted: 0, ordered: true });
  for (const round of range(30)) {
    await publisher.send(events(10).map((event) => ({ ...event, key: `k${event.body % 4}` })));
    await seen.reach(10 * (round + 1));
  }
  const tables = ['stream_default', 'consumer_worker', 'arrivals', 'freed_keys', 'commit_log'];
  await expect
    .poll(() => Promise.all(tables.map((name) => box.count(`kanthorq_${name}`))))
    .toEqual([0, 0, 0, 0, 1]);
  expect((await q.stats()).streams[0]!.head).toBe(300);
  expect(box.logs).toEqual([]);
});

test('clean-up runs in one process at a time', async () => {
  const { box, q, publisher } = await setUp();
  await q.stream().setRetention({ maxAge: 0 });
  await publisher.send(events(5000));
  const results = await Promise.all([q, await box.connect()].map((engine) => engine.cleanUp()));
  expect(results.map((result) => result.events).toSorted((a, b) => a - b)).toEqual([0, 5000]);
});

test('deleting by id or key cancels the tasks and frees their keys', async () => {
  const { q, publisher, stored } = await setUpStream({ pollInterval: 600_000 });
  const seen = await collect(
    q,
    { ordered: { onDiscard: 'block' } },
    ({ event, signal }) => event.id.endsWith('1') && aborted(signal),
  );
  await publisher.send(['a1', 'a2', 'b1', 'b2'].map((id) => ({ id, subject: 'a', body: id, key: id[0] })));
  await seen.reach(2);
  expect(await q.stream().getEvent('a1')).toMatchObject({ id: 'a1', body: 'a1', key: 'a', format: 'json' });
  expect(await q.stream().deleteEvents({ ids: ['a1', 'unknown'] })).toBe(1);
  expect(await q.stream().deleteEvents({ key: 'b' })).toBe(2);
  await q.drain();
  expect(seen.bodies()).toEqual(['a1', 'b1', 'a2']);
  expect(await stored()).toEqual(['a2']);
  expect(await q.stream().getEvent('a1')).toBeUndefined();
  expect(await q.tasks('worker').list({ state: TaskState.Cancelled })).toHaveLength(3);

  await q.tasks('worker').resume('a1');
  await q.drain();
  await stateOf(q, 'a1').toBe(TaskState.Cancelled);
  expect(seen.messages).toHaveLength(3);
  await expect(q.stream().deleteEvents({} as any)).rejects.toThrow('either { ids } or { key }');
});

test('an id sent again after its event was deleted is a new event', async () => {
  const { box, q, publisher } = await setUp({ pollInterval: 600_000 });
  const seen = await collect(q);
  for (const body of range(3)) {
    await publisher.send([
      { id: 'same', subject: 'a', body },
      { subject: 'a', body: 'next' },
    ]);
    await seen.reach(2 * (body + 1));
    await q.drain();
    await q.stream().deleteEvents({ ids: ['same'] });
  }
  expect(seen.bodies()).toEqual([0, 'next', 1, 'next', 2, 'next']);
  expect(box.logs).toEqual([]);
});

test('ageing comes back for what it had to keep, while new events keep coming', async () => {
  const { box, q, publisher, stored } = await setUpStream({ cleanUpInterval: 100 });
  await q.stream().setRetention({ maxAge: 0 });
  await collect(q, { subjects: 'a' }, ({ task }) => {
    if (task.attemptCount === 1) throw new DiscardError();
  });
  await publisher.send(withIds('kept'));
  // Each look sends an event, so that no run of clean-up finds the stream idle.
  const underLoad = <Value>(look: () => Promise<Value>) =>
    expect.poll(() => publisher.send({ subject: 'other', body: 0 }).then(look), { interval: 1 });
  await underLoad(() => box.count('kanthorq_stream_registry', 'aged_position > 200')).toBe(1);
  expect(await stored()).toContain('kept');
  await q.tasks('worker').resume('kept');
  await underLoad(stored).not.toContain('kept');
});

test('the stats name a reader behind a gap, and a cancelled task that blocks its key', async () => {
  const { q, publisher, stored } = await setUpStream();
  await q.stream().setRetention({ maxAge: 0 });
  await collect(q, { ordered: { onDiscard: 'block' }, backoff: 600_000 }, ({ event }) => {
    if (event.key) throw new Error('boom');
  });
  await publisher.send([...events(500), { id: 'blocking', subject: 'a', body: 0, key: 'k' }]);
  await q.drain();
  await q.tasks('worker').cancel('blocking');
  await q.cleanUp();
  expect(await stored()).toEqual(['blocking']);
  await collect(q, { consumer: 'absent', autoStart: false });
  expect((await q.stats()).streams[0]!.heldBy).toEqual([
    { consumer: 'absent', reasons: ['unread'] },
    { consumer: 'worker', reasons: ['unfinished'] },
  ]);
});

test('deleting by id takes more ids than one batch', async () => {
  const { q, publisher, stored } = await setUpStream();
  const [kept, ...ids] = await publisher.send(events(601));
  expect(await q.stream().deleteEvents({ ids: [...range(300).map(String), ...ids, ...ids] })).toBe(600);
  expect(await stored()).toEqual([kept]);
});
