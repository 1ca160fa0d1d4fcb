import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';

const noPolling = { pollInterval: 600_000 };
const HOUR = 3_600_000;
const named = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id, key: id[0] }));
const ofKey = (bodies: string[], key: string) => bodies.filter((body) => body[0] === key);

describe.each([{}, { globalConcurrency: 100 }])('a task is in line from when it is due (%j)', (limits) => {
  test.each(['delayed', 'resumed'])('a %s one, however many are due before it', async (kind) => {
    const { box, q, publisher } = await setUp(noPolling);
    const options = { ...limits, ordered: true, concurrency: 1 };
    const first = await collect(q, options, () => Promise.reject(new DiscardError()));
    const ids = 'abcdefghijk'.split('').map((key) => `${key}1`);
    await publisher.send(named(...ids).map((event) => ({ ...event, delay: kind === 'delayed' ? HOUR : 0 })));
    await q.drain();
    await first.subscriber.stop();
    await (kind === 'delayed' ? q.tasks('worker').runNow(ids) : q.tasks('worker').resumeDiscarded());
    await publisher.send(named('k2'));
    const worker = await box.connect(noPolling);
    const seen = await collect(worker, options);
    await worker.drain();
    expect(ofKey(seen.bodies(), 'k')).toEqual(['k1', 'k2']);
  });
});

test('a due task still joins after the clock has been put back', async () => {
  const { box, q, publisher } = await setUp(noPolling);
  const seen = await collect(q, { ordered: true });
  await box.query(`UPDATE ${box.schema}.kanthorq_consumer_controls SET joined_due_at = $1`, [
    Date.now() + HOUR,
  ]);
  await publisher.send({ ...named('k1')[0]!, delay: 200 });
  await seen.reach(1);
});

describe('turning "ordered" on', () => {
  test('lines up the tasks that are running, retrying, delayed or discarded, and other keys flow', async () => {
    const { box, q, publisher } = await setUp(noPolling);
    const running = { k2: gate(), k4: gate() } as Record<string, ReturnType<typeof gate>>;
    const handled: string[] = [];
    const old = await collect(
      await box.connect({ ...noPolling, shutdownTimeout: HOUR }),
      { backoff: HOUR },
      async ({ event }) => {
        await running[event.id]?.opened;
        if (event.id !== 'k4') throw event.id === 'k0' ? new DiscardError() : new Error('down');
      },
    );
    await publisher.send([...named('k0', 'k1', 'k2', 'k3', 'k4'), { ...named('k5')[0]!, delay: HOUR }]);
    await old.reach(5);
    await stateOf(q, 'k3').toBe(TaskState.Retryable);
    const stopped = old.subscriber.stop();

    const tasks = q.tasks('worker');
    await collect(q, { ordered: true }, ({ event }) => void handled.push(event.id));
    await publisher.send(named('k6', 'b1'));
    await stateOf(q, 'b1').toBe(TaskState.Completed);
    await tasks.runNow(['k1', 'k3', 'k5']);
    await tasks.resume('k0');
    running.k4!.open();
    await stateOf(q, 'k4').toBe(TaskState.Completed);
    await q.drain();
    expect(handled).toEqual(['b1']);

    running.k2!.open();
    await stopped;
    await stateOf(q, 'k1').toBe(TaskState.Completed);
    await stateOf(q, 'k2').toBe(TaskState.Retryable);
    await tasks.runNow('k2');
    await expect.poll(() => handled).toEqual(['b1', 'k1', 'k2', 'k3', 'k6', 'k5', 'k0']);
  });

  test('and off, and to keyConcurrency and back, strands nothing', async () => {
    const { q, publisher } = await setUp(noPolling);
    await publisher.send(range(12).map((body) => ({ subject: 'a', body, key: `k${body % 2}` })));
    for (const options of [{ ordered: true }, { keyConcurrency: 2 }, {}, { keyConcurrency: 1 }]) {
      const seen = await collect(q, { ...options, concurrency: 2 }, () => new Promise(() => {}));
      await seen.reach(2);
      await seen.subscriber.stop();
    }
    const last = await collect(q, { ordered: true });
    await last.reach(12);
    expect(last.bodies().filter((body) => body % 2)).toEqual([1, 3, 5, 7, 9, 11]);
  });
});

test.each(['continue', 'block'] as const)(
  'one clean-up frees a key of all its unwanted tasks (%s)',
  async (onDiscard) => {
    const { box, q, publisher } = await setUp({ shutdownTimeout: 0 });
    const old = await collect(
      q,
      { subjects: ['a', 'b'], ordered: { onDiscard } },
      () => new Promise(() => {}),
    );
    await publisher.send(
      range(150).map((body) => ({ subject: body % 50 === 49 ? 'a' : 'b', body, key: 'k' })),
    );
    await expect.poll(() => box.count('kanthorq_consumer_worker')).toBe(150);
    await old.subscriber.stop();
    const narrow = await collect(q, { subjects: 'a', ordered: { onDiscard } });
    await box.query(`UPDATE ${box.schema}.kanthorq_consumer_worker SET schedule_at = schedule_at - 660000`);
    await q.cleanUp();
    await expect.poll(narrow.bodies).toEqual([49, 99, 149]);

    // It was only a restart after all.
    const back = await collect(q, { subjects: ['a', 'b'], ordered: { onDiscard } });
    await back.reach(147);
  },
);
