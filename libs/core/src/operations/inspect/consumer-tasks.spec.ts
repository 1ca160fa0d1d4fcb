import fc from 'fast-check';
import { type BrowseTasksOptions, DiscardError, type KanthorQ, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { aborted, collect, range, setUp } from '../../../../../test/support/harness.js';
import { sql } from '../../database/sql.js';
import { engineOf } from '../../kanthorq.js';
import { errorGroupOf, inErrorGroup } from '../../queue/tasks/error-groups.js';

const { Available, Cancelled, Completed, Discarded, Retryable, Running } = TaskState;
const HOUR = 3_600_000;

/** In pages of two, so that each list also tries going on from a task. */
async function listed(q: KanthorQ, options: BrowseTasksOptions = {}) {
  const ids: string[] = [];
  for (;;) {
    const page = await q.tasks('worker').browse({ ...options, after: ids.at(-1), limit: 2 });
    ids.push(...page.map(({ eventId }) => eventId));
    if (page.length < 2) return ids;
  }
}

test('tasks are listed by time and not by id, with key, progress and the start of the body', async () => {
  const { q, publisher } = await setUp();
  const seen = await collect(q, { ordered: true, backoff: HOUR }, async (message) => {
    const { subject } = message.event;
    if (subject === 'discard') throw new DiscardError('no');
    if (subject === 'retry') throw new Error('later');
    if (subject === 'run') await message.progress({ done: 3 }).then(() => aborted(message.signal));
  });
  const send = (subject: string, ids: string[], more = {}) =>
    publisher.send(ids.map((id) => ({ id, subject, body: { id }, ...more })));
  await send('done', ['m', 'z', 'a']);
  for (const id of ['dm', 'dz', 'da']) await send('discard', [id]).then(() => q.drain());
  await send('retry', ['r']);
  for (const [id, hours] of Object.entries({ sa: 3, sz: 1, sm: 2 }))
    await send('done', [id], { delay: hours * HOUR });
  await q.drain();
  await send('run', ['holder', 'wz', 'wa', 'wm'], { key: 'k' });
  await seen.reach(8);

  await expect
    .poll(() => q.tasks('worker').browse({ state: Running }))
    .toMatchObject([
      { eventId: 'holder', key: 'k', progress: { done: 3 }, preview: '{"id":"holder"}', size: 15 },
    ]);
  expect(await listed(q, { state: Completed })).toEqual(['a', 'z', 'm']);
  expect(await listed(q, { state: Discarded })).toEqual(['da', 'dz', 'dm']);
  expect(await listed(q, { state: Retryable })).toEqual(['r']);
  expect(await listed(q, { scheduled: true })).toEqual(['sz', 'sm', 'sa']);
  expect(await listed(q, { state: Available, scheduled: false })).toEqual(['wz', 'wa', 'wm']);
  expect(await listed(q, { state: Available })).toEqual(['wz', 'wa', 'wm', 'sz', 'sm', 'sa']);
  expect(await listed(q, { subjects: ['done', 'retry'] })).toEqual(['sm', 'sz', 'sa', 'r', 'a', 'z', 'm']);
  const [next] = await q.tasks('worker').browse({ scheduled: true });
  expect(next).toMatchObject({ scheduled: true, time: next!.scheduleAt });
  expect((await q.stats()).consumers).toMatchObject([{ scheduled: 3, limitedBy: 'ordered' }]);
});

test('a list of tasks that wait misses none when the last of the page before has moved on', async () => {
  const { q, publisher } = await setUp();
  await collect(q, { visibilityTimeout: 5 * HOUR });
  await publisher.send([1, 2, 3].map((n) => ({ id: `e${n}`, subject: 'a', body: 0, delay: n * HOUR })));
  await q.drain();
  await q.tasks('worker').runNow('e1');
  await q.drain();
  expect(await q.tasks('worker').browse({ scheduled: true, after: 'e1' })).toHaveLength(2);
});

test('a list keeps the tasks whose events have gone, and shows cancels that are only noted', async () => {
  const { q, publisher } = await setUp();
  const { subscriber } = await collect(q);
  await publisher.send(range(6).map((n) => ({ id: `e${n}`, subject: 'a', body: n })));
  await q.drain();
  await q.stream().deleteEvents({ ids: ['e4'] });
  expect(await listed(q)).toEqual(['e5', 'e4', 'e3', 'e2', 'e1', 'e0']);
  expect(await q.tasks('worker').browse({ after: 'e5', limit: 1 })).toMatchObject([{ size: undefined }]);

  await subscriber.stop();
  await publisher.send(['x', 'y', 'z'].map((id) => ({ id, subject: 'a', body: 0 })));
  await q.tasks('worker').cancel(['x', 'y', 'z']);
  expect(await listed(q, { state: Cancelled })).toEqual(['z', 'y', 'x']);
  expect((await q.stats()).consumers).toMatchObject([{ tasks: { cancelled: 3, completed: 6 } }]);
});

test('failures that differ only in addresses and numbers are one group, which a change can take alone', async () => {
  const { q, publisher } = await setUp();
  await collect(q, { attemptMax: 0 }, ({ event }) => Promise.reject(new Error(event.body)));
  const messages = [
    ...range(34).map((n) => `550 5.1.1 <user${n}@example.com>: no such mailbox`),
    ...range(3).map((n) => `Order ${n + 400} was not found`),
    'Order of the day was not found',
    'Order 1',
    '\u001b[31mOrder\u001b[0m 2',
    'Order 3.',
    'Order {"id":4}',
    'Bad token 5 again',
    ...[0, 1006].map((code) => `Request failed with status code ${code}`),
    'Request failed with status code 429',
    'Request failed with status code 503',
    ...range(2).map((n) => `Bad token ${String(n).repeat(2000)} in the header`),
  ];
  await publisher.send(messages.map((body) => ({ subject: 'mail.send', body })));
  await q.drain();
  const tasks = q.tasks('worker');
  const { groups, partial } = await tasks.failures();
  expect(Object.fromEntries(groups.map(({ errorGroup, count }) => [errorGroup, count]))).toEqual({
    '550 * <*>: no such mailbox': 34,
    'Order * was not found': 3,
    'Bad token * …': 2,
    'Bad token * again': 1,
    'Request failed with status code *': 2,
    'Order *': 2,
    'Order *.': 1,
    'Order {"id"*}': 1,
    'Order of the day was not found': 1,
    'Request failed with status code 429': 1,
    'Request failed with status code 503': 1,
  });
  expect([partial, groups[0]]).toMatchObject([false, { count: 34, subjects: ['mail.send'] }]);
  for (const { errorGroup, count } of groups) expect(await tasks.dismissAll({ errorGroup })).toBe(count);
  expect((await tasks.failures()).groups).toEqual([]);
  await expect(tasks.failures({ state: Completed })).rejects.toThrow('TaskState.Discarded or');
});

test('any message belongs to its own group', async () => {
  const { db } = engineOf((await setUp()).q);
  const pieces = fc.constantFrom(
    ...Array.from('a1*@ \n\t.:…\\^$|?+()[]{}<>"\'é😀'),
    '404',
    'status ',
    'x'.repeat(90),
  );
  const messages = fc.array(pieces, { maxLength: 25 }).map((all) => `m${all.join('')}`.trim());
  await fc.assert(
    fc.asyncProperty(messages, async (message) => {
      const [row] = await db.read<{ found: boolean }>(sql`
        SELECT ${inErrorGroup(errorGroupOf(message))} AS found
        FROM (SELECT ${JSON.stringify([{ message }])}::jsonb AS attempted_error) task`);
      return row!.found;
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('a change by filter takes what the list shows: noted cancels, and tasks that wait to be recovered', async () => {
  const { box, q, publisher } = await setUp({ shutdownTimeout: 0 });
  const seen = await collect(q, { roles: ['primary'] }, ({ signal }) => aborted(signal));
  const tasks = q.tasks('worker');
  await publisher.send(['lost', 'alive'].map((id) => ({ id, subject: 'a', body: 0 })));
  await seen.reach(2);
  await q.consumer('worker').pause();
  await box.query(`UPDATE ${box.schema}.kanthorq_consumer_worker SET claim = NULL WHERE event_id = 'lost'`);
  expect(await tasks.cancelAll({ state: Running })).toBe(1);
  expect(await listed(q, { state: Available, scheduled: false })).toEqual(['lost']);
  expect(await tasks.cancelAll({ state: Available, scheduled: false })).toBe(1);

  await publisher.send(['b', 'c'].map((id) => ({ id, subject: id, body: 0, delay: HOUR })));
  expect(await tasks.cancelAll()).toBe(2);
  expect(await tasks.retryAll({ state: Cancelled, subjects: ['a', 'b'] })).toBe(3);
  expect(await listed(q, { state: Cancelled })).toEqual(['c']);
  expect(await tasks.retryAll({ scheduled: true })).toBe(1);
});

test.each([
  [{ rateLimit: { max: 1, per: HOUR } }, 'rateLimit'],
  [{ globalConcurrency: 1 }, 'globalConcurrency'],
  [{ keyConcurrency: 1 }, 'keyConcurrency'],
  [{ debounce: { wait: HOUR } }, 'debounce'],
])('the stats name %o as the reason for a wait', async (limits, limitedBy) => {
  const { q, publisher } = await setUp({ shutdownTimeout: 0 });
  await collect(q, limits, ({ signal }) => aborted(signal));
  expect((await q.stats()).consumers).toMatchObject([{ limitedBy: null }]);
  await publisher.send(range(3).map((body) => ({ subject: 'a', key: 'k', body })));
  await expect.poll(async () => (await q.stats()).consumers).toMatchObject([{ limitedBy }]);
});
