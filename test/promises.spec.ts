// One group for each promise in docs/guarantees.md.
import { ClaimLostError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect, gate, range, setUp, stateOf } from './support/harness.js';

const event = (body: unknown, extra = {}) => ({ subject: 'a', body, ...extra });
const ascending = (a: number, b: number) => a - b;

describe('1. An event exists exactly when its transaction commits', () => {
  test.each([1, 200])('with %i events', async (count) => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q);
    const [kept, undone, failed] = [await box.begin(), await box.begin(), await box.begin()];
    await publisher.send(
      range(count).map((n) => event(n)),
      { tx: kept },
    );
    for (const tx of [undone, failed])
      await publisher.send(
        range(count).map(() => event('never')),
        { tx },
      );
    await q.drain();
    expect(seen.messages).toEqual([]);

    await failed.query('SELECT 1 / 0').catch(() => failed.query('COMMIT'));
    await undone.query('ROLLBACK');
    await kept.query('COMMIT');
    await q.drain();
    expect(seen.bodies()).toEqual(range(count));
  });
});

describe('2. Every committed event reaches every matching consumer', () => {
  test('when it commits behind the cursor, with an id that sorts first', async () => {
    const { box, q, publisher } = await setUp();
    const consumers = [await collect(q), await collect(q, { consumer: 'second' })];
    const slow = await box.begin();
    await publisher.send(event('slow', { id: '0' }), { tx: slow });
    for (const n of range(5)) {
      await publisher.send(event(n));
      await q.drain();
    }
    await slow.query('COMMIT');
    for (const { bodies } of consumers) await expect.poll(bodies).toEqual([...range(5), 'slow']);
  });

  test('from overlapping writers that sometimes roll back, while a snapshot is pinned', async () => {
    const { box, q, publisher } = await setUp();
    const pinned = await box.begin('REPEATABLE READ');
    await pinned.query('SELECT pg_current_xact_id()');
    const workers = [await collect(q), await collect(await box.connect())];
    const committed: number[] = [];
    let next = 0;
    await Promise.all(
      range(6).map(async (writer) => {
        const tx = await box.client();
        for (const round of range(20)) {
          const bodies = range([1, 3, 80][(writer + round) % 3]!).map(() => next++);
          await tx.query('BEGIN');
          await publisher.send(
            bodies.map((body) => event(body)),
            { tx },
          );
          await tx.query(round % 5 === 0 ? 'ROLLBACK' : 'COMMIT');
          if (round % 5 !== 0) committed.push(...bodies);
        }
      }),
    );
    await expect.poll(() => box.count('kanthorq_consumer_worker', 'state = 101')).toBe(committed.length);
    expect(workers.flatMap(({ bodies }) => bodies()).toSorted(ascending)).toEqual(
      committed.toSorted(ascending),
    );
  });
});

describe('3. An open transaction delays only its own events', () => {
  test('not later events, new streams or new consumers', async () => {
    const { box, publisher } = await setUp();
    await publisher.send(event('open', { key: 'k' }), { tx: await box.begin() });
    const other = await box.connect();
    await other.publisher('new').send(event('elsewhere'));
    await publisher.send(event('later', { key: 'k' }));
    const seen = await collect(other, { ordered: true });
    await expect.poll(seen.bodies).toEqual(['later']);
  });
});

describe('4. If A committed before B was sent, A precedes B', () => {
  test('even if B’s transaction began first, its id sorts first, and both are read at once', async () => {
    const { box, q, publisher } = await setUp();
    const early = await box.begin();
    await early.query('SELECT pg_current_xact_id()');
    await publisher.send(event('A', { id: 'z', key: 'k' }));
    await (await box.connect()).publisher().send(event('B', { id: 'a', key: 'k' }), { tx: early });
    await early.query('COMMIT');
    const seen = await collect(q, { ordered: true });
    await expect.poll(seen.bodies).toEqual(['A', 'B']);
  });
});

describe('5. An ack in the handler’s transaction makes its effects happen once', () => {
  test('a worker that lost its claim without knowing cannot commit', async () => {
    const { box, q, publisher } = await setUp({ listenConnection: false, pollInterval: 600_000 });
    await box.query(`CREATE TABLE ${box.schema}.effects (author text)`);
    const apply = async (author: string, ack: (options: object) => Promise<void>) => {
      const tx = await box.begin();
      await tx.query(`INSERT INTO ${box.schema}.effects VALUES ($1)`, [author]);
      await ack({ tx }).then(
        () => tx.query('COMMIT'),
        (error) => tx.query('ROLLBACK').then(() => Promise.reject(error)),
      );
    };
    const stale = await collect(q, { roles: ['primary'] }, () => new Promise(() => {}));
    const [id] = await publisher.send(event(0));
    await stale.reach(1);
    await box.query(`UPDATE ${box.schema}.kanthorq_consumer_worker SET schedule_at = 0`);
    const proceed = gate();
    const fresh = await collect(await box.connect(), {}, ({ ack }) =>
      proceed.opened.then(() => apply('fresh', ack)),
    );
    await fresh.reach(1);

    expect(stale.messages[0]!.signal.aborted).toBe(false);
    await expect(apply('stale', stale.messages[0]!.ack)).rejects.toBeInstanceOf(ClaimLostError);
    proceed.open();
    await stateOf(q, id).toBe(TaskState.Completed);
    expect(await box.query(`SELECT author FROM ${box.schema}.effects`)).toEqual([{ author: 'fresh' }]);
  });
});

describe('6. No task stays unfinished for ever', () => {
  test('whether its handler returns, throws or hangs', async () => {
    const { q, publisher } = await setUp();
    await collect(q, { attemptMax: 1, backoff: 0, visibilityTimeout: 1001 }, ({ event: { body } }) => {
      if (body === 'throws') throw new Error('boom');
      return body === 'hangs' && new Promise(() => {});
    });
    await publisher.send(['returns', 'throws', 'hangs'].map((body) => event(body)));
    await expect
      .poll(async () =>
        (await q.tasks('worker').list()).map(({ state, errors }) => [TaskState[state], errors.length]),
      )
      .toEqual([
        ['Completed', 0],
        ['Discarded', 2],
        ['Discarded', 2],
      ]);
  });

  test('when its worker is gone: two losses are free, and the third counts', async () => {
    const { box, q, publisher } = await setUp();
    const [id] = await publisher.send(event(0));
    // It neither hears nor polls, so it goes on as if nothing had happened.
    const oblivious = { listenConnection: false as const, pollInterval: 600_000, workerTimeout: 600_000 };
    for (const attemptCount of [1, 2, 3]) {
      const doomed = await collect(
        await box.connect(oblivious),
        { attemptMax: 0 },
        () => new Promise(() => {}),
      );
      await doomed.reach(1);
      expect(doomed.messages[0]!.task).toMatchObject({ attemptCount, retryCount: 0 });
      await box.query(`DELETE FROM ${box.schema}.kanthorq_workers`);
    }
    await collect(q, { attemptMax: 0 });
    await expect
      .poll(() => q.tasks('worker').get(id!))
      .toMatchObject({
        state: TaskState.Discarded,
        errors: Array(3).fill({ message: expect.stringContaining('died') }),
      });
  });
});

describe('7. Only the database’s clock decides, and transaction ids are only hints', () => {
  test.each([-3_600_000, 3_600_000])('with the app’s clock off by %i ms', async (skew) => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + skew, shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const { q, publisher } = await setUp();
    const seen = await collect(
      q,
      { backoff: 100 },
      ({ task }) => task.attemptCount === 1 && Promise.reject(new Error('once')),
    );
    await publisher.send([event('far', { delay: 1_800_000 }), event('soon', { delay: 200 })]);
    await expect.poll(seen.bodies).toEqual(['soon', 'soon']);
    const { event: received, task } = seen.messages[1]!;
    expect(task.attemptedAt! - received.createdAt).toBeGreaterThanOrEqual(300);
  });

  test('with arrivals that carry another cluster’s transaction ids', async () => {
    const { box, q, publisher } = await setUp();
    for (const n of range(3)) await publisher.send(event(n));
    await q.close();
    await box.query(
      `UPDATE ${box.schema}.kanthorq_arrivals SET xid = (ARRAY['900000000000', '3', '77'])[lo]::xid8`,
    );
    const seen = await collect(await box.connect());
    await expect.poll(seen.bodies).toEqual([0, 1, 2]);
  });
});
