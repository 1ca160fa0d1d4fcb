import { expect, test } from 'vitest';
import { collect, range, sandbox, setUp } from '../support/harness.js';
import { distinct, events, newDatabase, openView, tasksOf } from './support.js';

test('ten instances boot at once on an empty database, with no deadlock', async () => {
  const { url, name } = await newDatabase();
  const box = sandbox(url);
  const instances = await Promise.all(
    range(10).map(async (n) => {
      const q = await box.connect({ connection: { connectionString: url, max: 4 } });
      const steps = [
        () => collect(q),
        () => collect(q, { consumer: `own-${n}`, stream: `stream-${n % 3}` }),
        () => openView(q),
      ];
      await Promise.all((n % 2 ? steps : steps.toReversed()).map((step) => step()));
      await q.publisher().send(events(10, n * 10));
      return q;
    }),
  );
  await expect.poll(() => tasksOf(instances[0]!)).toMatchObject({ completed: 100 });
  expect(await instances[0]!.consumers()).toHaveLength(11);
  await Promise.all(instances.map((q) => q.close()));
  expect(await box.query('SELECT deadlocks FROM pg_stat_database WHERE datname = $1', [name])).toEqual([
    { deadlocks: '0' },
  ]);
  expect(box.logs.filter((line) => line.startsWith('error'))).toEqual([]);
});

test("a new instance, consumer, stream and projection start under load, beside a user's open transaction", async () => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  const store = await q.store('orders');
  await publisher.send({ subject: 'held', body: -1 });
  let acked = false;
  await collect(
    q,
    {},
    ({ event, ack }) => event.subject === 'held' && ack({ tx }).then(() => (acked = true)),
  );
  await expect.poll(() => acked).toBe(true);
  await publisher.send(events(1), { tx });
  await store.write('order-1', { type: 'note', data: 'late' }, { tx });
  await store.write('order-2', { type: 'note', data: 'early' });

  let sent = 1;
  const stop = new AbortController();
  const load = (async () => {
    for (; !stop.signal.aborted; sent += 10) await publisher.send(events(10, sent));
  })();
  const newcomer = await box.connect();
  const seen = await collect(newcomer, { consumer: 'new', subjects: 'a' });
  await collect(newcomer);
  await collect(newcomer, { consumer: 'elsewhere', stream: 'new', start: 'next' });
  const view = await openView(newcomer);
  await view.subscription.start();
  await seen.reach(100);
  await expect.poll(() => view.seen).toEqual(['early']);
  stop.abort();
  await load;

  await tx.query('COMMIT');
  await expect.poll(() => distinct(seen.bodies())).toEqual(range(sent));
  await expect.poll(() => view.seen).toEqual(['early', 'late']);
});
