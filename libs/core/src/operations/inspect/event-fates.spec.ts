import { DiscardError, type KanthorQ, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, it } from 'vitest';
import { collect, setUp } from '../../../../../test/support/harness.js';

async function fatesOf(q: KanthorQ, id: string) {
  const fates = await q.stream().getFates(id);
  return Object.fromEntries(fates!.map(({ consumer, task, reason }) => [consumer, task?.state ?? reason]));
}

describe('getFates', () => {
  it('gives the task of each consumer, or why there is none', async () => {
    const { q, publisher } = await setUp();
    await collect(q, { consumer: 'done' });
    await collect(q, { consumer: 'failing' }, () => Promise.reject(new DiscardError('no')));
    await collect(q, { consumer: 'other', subjects: 'user.>' });
    await collect(q, { consumer: 'excluding', exclude: 'order.created' });
    await collect(q, { consumer: 'forgetful', keepCompleted: 0 });
    await collect(q, { consumer: 'future', start: new Date(Date.now() + 60_000) });
    await collect(q, { consumer: 'elsewhere', stream: 'billing' });
    await collect(q, { consumer: 'paused' });
    await q.consumer('paused').pause();
    await (await collect(q, { consumer: 'stopped' })).subscriber.stop();
    await publisher.send(['first', 'second'].map((id) => ({ id, subject: 'order.created', body: 0 })));
    await collect(q, { consumer: 'late', start: 'next' });
    await collect(q, { consumer: 'late-forgetful', start: 'next', keepCompleted: 0 });
    await q.drain();
    await q.cleanUp();

    expect(await fatesOf(q, 'second')).toEqual({
      done: TaskState.Completed,
      failing: TaskState.Discarded,
      other: 'filtered-out',
      excluding: 'filtered-out',
      forgetful: 'cleaned-up',
      future: 'before-start',
      paused: 'paused',
      stopped: 'not-reached',
      late: 'before-start',
      'late-forgetful': 'before-start',
    });
    expect(await q.stream().getFates('second')).toContainEqual(
      expect.objectContaining({ consumer: 'stopped', subscribers: 0, distance: 2 }),
    );
    expect(await q.stream().getFates('missing')).toBeUndefined();
  });

  it('does not call an event cleaned up that an earlier filter passed over', async () => {
    const { q, publisher } = await setUp();
    const { subscriber } = await collect(q, { subjects: 'user.>' });
    await publisher.send({ id: 'e', subject: 'order.created', body: 0 });
    await q.drain();
    await subscriber.stop();
    await collect(q, { subjects: '>' });
    expect(await fatesOf(q, 'e')).toEqual({ worker: 'filtered-out' });
  });

  it('answers for the other consumers when a table is locked or gone, and knows of a noted cancel', async () => {
    const { q, box, publisher } = await setUp();
    for (const consumer of ['worker', 'locked', 'gone']) await collect(q, { consumer, autoStart: false });
    await publisher.send({ id: 'e', subject: 'a', body: 0 });
    await q.tasks('worker').cancel('e');
    await box.query(`DROP TABLE ${box.schema}.kanthorq_consumer_gone`);
    const tx = await box.begin();
    await tx.query(`LOCK ${box.schema}.kanthorq_consumer_locked`);
    expect(await fatesOf(q, 'e')).toEqual({
      worker: TaskState.Cancelled,
      locked: 'unreadable',
      gone: 'unreadable',
    });
    await tx.query('ROLLBACK');
  });

  it('places events by commit order, however late one commits', async () => {
    const { q, box, publisher } = await setUp();
    await (await collect(q)).subscriber.stop();
    const tx = await box.begin();
    await publisher.send({ id: 'late', subject: 's', body: 0 }, { tx });
    const { table } = await q.stream().create();
    // Gaps in seq make each of these a run of its own, and there are more than the search looks at nearby.
    await box.query(`
      INSERT INTO ${table} (id, subject, body, seq) OVERRIDING SYSTEM VALUE
      SELECT n, 's', '0', 2 * n + 10 FROM generate_series(1, 5000) n`);
    await q.stats();
    await tx.query('COMMIT');
    const distances = [];
    for (const id of ['1', '2', '3333', '5000', 'late'])
      distances.push((await q.stream().getFates(id))![0]!.distance);
    expect(distances).toEqual([1, 2, 3333, 5000, 5001]);
  });
});
