import { DiscardError } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { aborted, collect, setUp } from '../../../../../test/support/harness.js';
import { WORKER_LOST } from '../../queue/tasks/sweep-tasks.js';

test('stats give each consumer’s lag, tasks by state and oldest wait', async () => {
  const { box, q, publisher } = await setUp();
  await collect(q, { backoff: 600_000 }, ({ event: { id }, signal }) => {
    if (id === 'retryable') throw new Error('boom');
    if (id === 'discarded') throw new DiscardError();
    return id === 'running' && aborted(signal);
  });
  await collect(q, { consumer: 'behind', autoStart: false });
  const states = ['available', 'cancelled', 'running', 'retryable', 'completed', 'discarded'];
  await publisher.send(
    states.map((id, index) => ({ id, subject: 'a', body: 0, delay: index < 2 ? 600_000 : 0 })),
  );
  await expect.poll(() => q.tasks('worker').cancel('cancelled')).toMatchObject({ changed: ['cancelled'] });
  await box.query(`UPDATE ${box.schema}.kanthorq_stream_default SET created_at = created_at - 60000`);

  await expect
    .poll(() => q.stats())
    .toMatchObject({
      streams: [{ name: 'default', head: 6, maxAge: null }],
      consumers: [
        { name: 'behind', lag: 6, oldestWaitingAge: expect.toSatisfy((age: number) => age >= 60_000) },
        {
          name: 'worker',
          lag: 0,
          deliveries: 4,
          oldestWaitingAge: null,
          estimated: [],
          tasks: Object.fromEntries(states.map((state) => [state, 1])),
        },
      ],
    });
});

test('large counts are estimates, and say so', async () => {
  const { box, q } = await setUp();
  await collect(q, { autoStart: false });
  const add = (from: number, to: number, state: number) =>
    box.query(
      `INSERT INTO ${box.schema}.kanthorq_consumer_worker
         (event_id, subject, state, schedule_at, finalized_at, attempt_count, created_at, updated_at, seq, position, size)
       SELECT n, repeat('x', 250), ${state}, 0, 0, 1, 0, 0, n, n, 0 FROM generate_series(${from}, ${to}) n`,
    );
  await add(1, 12_000, 101);
  expect((await q.stats()).consumers).toMatchObject([{ tasks: { completed: 12_000 }, estimated: [] }]);
  await add(12_001, 100_000, 101);
  await add(100_001, 100_007, -102);
  const [stats] = (await q.stats()).consumers;
  expect(stats).toMatchObject({ tasks: { discarded: 7 }, estimated: ['completed'] });
  expect(Math.abs(stats!.tasks.completed / 100_000 - 1)).toBeLessThan(0.1);
});

test('behind very many held keys, the waiting tasks are estimated instead of sought', async () => {
  const { box, q } = await setUp();
  await collect(q, { ordered: true, autoStart: false });
  const add = (from: number, to: number, state: number, turn: number) =>
    box.query(
      `INSERT INTO ${box.schema}.kanthorq_consumer_worker
         (event_id, subject, state, schedule_at, attempt_count, created_at, updated_at, seq, position, size, key, line, key_turn)
       SELECT n, repeat('x', 250), ${state}, 0, 1, 0, 0, n, n, 0, n % 40000, n, ${turn} FROM generate_series(${from}, ${to}) n`,
    );
  await add(1, 40_000, 102, 1);
  await add(75_001, 80_000, 1, 2);
  const [stats] = (await q.stats()).consumers;
  expect(stats!.estimated).toEqual(['available', 'retryable', 'completed']);
  expect(Math.abs(stats!.tasks.available / 5000 - 1)).toBeLessThan(0.25);
});

const INSERT = `(event_id, subject, state, schedule_at, attempt_count, created_at, updated_at, seq, position, size)`;

test.each([
  ['small', 0],
  ['large', 30_000],
])('in a %s table, delayed tasks are scheduled and those of a dead worker wait', async (_size, completed) => {
  const { box, q, publisher } = await setUp();
  const table = `${box.schema}.kanthorq_consumer_worker`;
  const seen = await collect(q, { roles: ['primary'] }, ({ signal }) => aborted(signal));
  await box.query(`
    INSERT INTO ${table} ${INSERT} SELECT n, repeat('x', 250), 101, 0, 1, 0, 0, -n, -n, 0 FROM generate_series(1, ${completed}) n`);
  await publisher.send(
    [0, 0, 0, 600_000, 600_000].map((delay, n) => ({ id: `e${n}`, subject: 'a', body: 0, delay })),
  );
  await seen.reach(3);
  const stats = async () => (await q.stats()).consumers[0];
  expect(await stats()).toMatchObject({
    tasks: { available: 2, running: 3 },
    scheduled: 2,
    recovering: 0,
    oldestWaitingAge: null,
  });

  // Paused, so that the subscriber leaves the tasks as a crash would.
  await q.consumer('worker').pause();
  await box.query(
    `UPDATE ${table} SET claim = NULL, suspect = true, schedule_at = updated_at - 60000 WHERE event_id = 'e0'`,
  );
  expect(await stats()).toMatchObject({
    tasks: { available: 3, running: 2 },
    scheduled: 2,
    recovering: 1,
    isolated: 0,
    oldestWaitingAge: expect.toSatisfy((age: number) => age >= 60_000),
  });
  const deaths = JSON.stringify([1, 2].map((at) => ({ at, message: WORKER_LOST })));
  await box.query(`UPDATE ${table} SET attempted_error = '${deaths}' WHERE event_id = 'e0'`);
  expect(await stats()).toMatchObject({ recovering: 1, isolated: 1 });
  await box.query(`UPDATE ${box.schema}.kanthorq_claims SET worker_id = gen_random_uuid()`);
  expect(await stats()).toMatchObject({ tasks: { available: 5, running: 0 }, scheduled: 2, recovering: 3 });
});
