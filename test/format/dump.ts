import fs from 'node:fs';
import { KanthorQ, MessageHandlerRegister, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { newDatabase, query, QUICK, tasksOf } from '../faults/support.js';
import { collect, sandbox } from '../support/harness.js';

export async function restore(version: number) {
  const { url } = await newDatabase();
  await query(url, fs.readFileSync(new URL(`version-${version}.sql`, import.meta.url), 'utf8'));
  const box = sandbox(url);
  return {
    box,
    url,
    q: await box.connect({ ...QUICK, schema: 'kanthorq', cleanUpInterval: false, runSchedules: false }),
  };
}

/** Tests what the dumps of all versions hold. */
export function testDump(version: number) {
  test('everything in it can be read', async () => {
    const { q, url } = await restore(version);
    expect(await KanthorQ.migrationStatus({ connection: url })).toMatchObject({
      pending: [],
      compatible: true,
    });
    const tasks = await q.tasks('worker').list();
    expect(
      Object.fromEntries(
        tasks.map(({ eventId, state, errors }) => [
          eventId,
          [state, ...errors.map(({ message }) => message)],
        ]),
      ),
    ).toEqual({
      completed: [TaskState.Completed],
      retryable: [TaskState.Retryable, 'Later.'],
      discarded: [TaskState.Discarded, 'Never.'],
      running: [TaskState.Running],
      delayed: [TaskState.Available],
      cancelled: [TaskState.Cancelled],
    });
    expect((await q.tasks('worker').get('delayed'))?.scheduleAt).toBe(Date.UTC(2200, 0));
    expect(await q.tasks('ordered').get('third')).toMatchObject({ keyTurn: 'waits' });
    expect(
      Object.fromEntries((await q.consumers()).map((consumer) => [consumer.name, consumer])),
    ).toMatchObject({
      Paused: { stream: 'Billing 😀', paused: true, subjects: ['job.*'], exclude: ['job.no'], lag: 1 },
      ordered: { ordered: { onDiscard: 'block' } },
      worker: { attemptMax: 3, position: 6 },
    });
    expect((await q.stats()).streams.find(({ name }) => name === 'Billing 😀')).toMatchObject({
      maxAge: 86_400_000,
    });
    expect(await q.stream('Billing 😀').getEvent('bytes')).toMatchObject({
      body: Buffer.from([0, 255, 39]),
      metadata: { quote: `it's "é"` },
    });
    const history = [];
    for await (const { version, message } of (await q.store('orders')).read('order-3'))
      history.push([version, message.data]);
    expect(history).toEqual([
      [1, '3.1'],
      [2, '3.2'],
    ]);
  });

  test('its work continues from where it was', async () => {
    const { q, box } = await restore(version);
    const ids = (seen: Awaited<ReturnType<typeof collect>>) => seen.messages.map(({ event }) => event.id);
    await q.publisher().send({ id: 'new', subject: 'job.new', body: 1 });
    const worker = await collect(q, { subjects: 'job.>', attemptMax: 3 });
    await expect
      .poll(() => tasksOf(q))
      .toMatchObject({ completed: 5, available: 1, discarded: 1, cancelled: 1 });
    expect(ids(worker).toSorted()).toEqual(['new', 'retryable', 'running', 'unsequenced']);

    const ordered = await collect(q, {
      consumer: 'ordered',
      stream: 'keyed',
      ordered: { onDiscard: 'block' },
    });
    const paused = await collect(q, {
      consumer: 'Paused',
      stream: 'Billing 😀',
      subjects: 'job.*',
      exclude: 'job.no',
    });
    await q.drain();
    expect([ids(ordered), ids(paused)]).toEqual([[], []]);
    await q.tasks('ordered').resume(['first']);
    await q.consumer('Paused').resume();
    await expect.poll(() => [ids(ordered), ids(paused)]).toEqual([['first', 'second', 'third'], ['bytes']]);

    const store = await q.store('orders');
    await store.write('order-1', { type: 'note', data: '1.3' }, { expectedVersion: 2 });
    const seen: string[] = [];
    const handlers = new MessageHandlerRegister().on(
      'note',
      ({ storedMessage }) => void seen.push(storedMessage.message.data as string),
    );
    const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['order-%'], partitions: 3 });
    await (await merged.subscription({ name: 'view', handlers })).runOnce();
    expect(seen.toSorted()).toEqual(['1.2', '1.3', '2.2', '3.2', '4.2']);

    await (await collect(q, { consumer: 'newcomer' })).reach(6);
    expect(box.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  test('once migrated it has the shape of a new install, so no migration was edited in place', async () => {
    // Until a version is released, `node test/format/make-fixture.mjs --force` brings its dump up to date.
    const { url } = await restore(version);
    const fresh = (await newDatabase()).url;
    await collect(await sandbox(fresh).connect({ schema: 'kanthorq' }));
    const shape = (where: string) =>
      query(
        where,
        `SELECT concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull) AS part
       FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
       WHERE relnamespace = 'kanthorq'::regnamespace AND relkind = 'r' AND attnum > 0 AND NOT attisdropped
         AND relname !~ '^kanthorq_(stream|consumer)_(?!(registry|default|worker)$)'
       UNION ALL SELECT concat_ws(' ', proname, prosrc) FROM pg_proc WHERE pronamespace = 'kanthorq'::regnamespace
       ORDER BY 1`,
      );
    expect(await shape(url)).toEqual(await shape(fresh));
  });
}
