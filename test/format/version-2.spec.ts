// Every later release must pass this with version-2.sql as it is.
import { MessageHandlerRegister } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { QUICK } from '../faults/support.js';
import { collect } from '../support/harness.js';
import { restore, testDump } from './dump.js';

testDump(2);

test('what version 2 has added can be read', async () => {
  const { q, box } = await restore(2);
  expect(
    Object.fromEntries((await q.consumers()).map((consumer) => [consumer.name, consumer])),
  ).toMatchObject({
    limited: {
      rateLimit: { max: 10, per: 3_600_000 },
      globalConcurrency: 1,
      priority: ['job.done', 'job.halfway'],
      deadLetter: 'dead',
    },
    debounced: { debounce: { wait: 3_600_000 } },
    behind: { paused: true, pausedUntil: Date.UTC(2200, 0) },
  });
  expect(await q.tasks('limited').waitFor('done')).toMatchObject({ result: { pages: 3 } });
  expect(await q.tasks('limited').get('halfway')).toMatchObject({ progress: 0.5 });
  expect(await q.tasks('debounced').get('draft')).toMatchObject({ superseded: true });
  expect(await q.schedules()).toMatchObject([
    { name: 'nightly', cron: '0 3 * * *', timeZone: 'Europe/Paris' },
  ]);

  await box.query(`
    UPDATE kanthorq.kanthorq_history SET minute = minute + 60000 * floor(extract(epoch FROM now()) / 60 - 10)
      - (SELECT max(minute) FROM kanthorq.kanthorq_history)`);
  const { points } = await q.history({ consumer: 'worker' });
  const total = (name: 'completed' | 'failed') => points.reduce((sum, point) => sum + point[name], 0);
  expect([total('completed'), total('failed')]).toEqual([1, 2]);

  const store = await q.store('accounts');
  const whole = await store.aggregatedStream({ name: 'whole', streamWildcards: ['%'] });
  expect((await (await whole.subscription({ name: 'skipping' })).skipped()).messages).toMatchObject([
    { messageId: 'poison', reason: expect.stringContaining('Skipped.') },
  ]);
  const seen: unknown[] = [];
  const handlers = new MessageHandlerRegister().on(
    'note',
    ({ storedMessage }) => void seen.push([storedMessage.message.data, storedMessage.metadata]),
  );
  const custom = await store.aggregatedStream({
    name: 'custom',
    streamWildcards: ['%'],
    partitioner: () => 0,
  });
  const stuck = await custom.subscription({ name: 'stuck', handlers });
  expect(await stuck.stats()).toMatchObject({ partitionerError: { messageId: 'poison' } });
  await stuck.runOnce();
  expect(seen).toEqual([[1, { user: 'u1' }]]);
  expect(await q.doctor()).toMatchObject({ healthy: true });
});

test('the work that version 2 has added continues from where it was', async () => {
  const { box } = await restore(2);
  const q = await box.connect({ ...QUICK, schema: 'kanthorq' });
  await q.consumer('behind').resume();
  const consumers = {
    limited: { globalConcurrency: 1 },
    debounced: { debounce: { wait: 3_600_000 } },
    narrowed: {},
    lined: { ordered: true },
    behind: {},
    copied: {},
    ticks: { subjects: 'tick' },
  };
  const handled: Record<string, string[]> = {};
  for (const [consumer, options] of Object.entries(consumers)) {
    await collect(q, { consumer, stream: consumer, subjects: 'job.*', ...options }, ({ event }) => {
      (handled[consumer] ??= []).push(consumer === 'ticks' ? event.body : event.id);
    });
  }
  await q.tasks('debounced').runNow('final');
  await expect
    .poll(() => ({ ...handled, limited: handled.limited?.toSorted() }))
    .toEqual({
      limited: ['halfway', 'next'],
      debounced: ['final'],
      narrowed: ['aside'],
      lined: ['early', 'late'],
      behind: ['wanted'],
      copied: ['copy'],
      ticks: [{ n: 1 }],
    });
  expect(box.logs.filter((line) => line.startsWith('error'))).toEqual([]);
});
