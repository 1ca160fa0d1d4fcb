// A plain consumer's claim does not wait for the disk, so a crash of the server can take it away under a running handler.
import { ClaimLostError, KanthorQ, type SubscribeOptions } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { openView, query, tasksOf } from '../faults/support.js';
import { collect, gate } from '../support/harness.js';
import { startCluster } from './debian.js';

/** Nothing but a commit writes the WAL out. */
const LAZY = { wal_writer_delay: '10s', bgwriter_lru_maxpages: 0, autovacuum: 'off' };

/** Crashes the server while a handler runs, which then writes its effect and acks in one transaction. */
async function crashUnderHandler(options: Partial<SubscribeOptions>, { projected = false } = {}) {
  const postgres = await startCluster({ settings: LAZY });
  await query(postgres.url, 'CREATE TABLE effects (id text)');
  const quiet = { workerTimeout: 600_000, cleanUpInterval: false, logger: false } as const;
  const q = await KanthorQ.connect({ connection: postgres.url, ...quiet });
  onTestFinished(() => q.close());
  if (projected) await openView(q);

  const restarted = gate();
  const ends: unknown[] = [];
  const seen = await collect(q, { stream: 'orders', ...options }, async ({ event, ack }) => {
    await restarted.opened;
    const tx = new pg.Client(postgres.url);
    await tx.connect();
    try {
      await tx.query('BEGIN');
      await tx.query('INSERT INTO effects VALUES ($1)', [event.id]);
      await ack({ tx });
      await tx.query('COMMIT');
      ends.push('committed');
    } catch (error) {
      ends.push(error instanceof ClaimLostError ? 'claim lost' : error);
    } finally {
      await tx.end();
    }
  });
  await q.drain();
  await q.publisher('orders').send({ id: 'e1', subject: 'a', key: 'k', body: 0 });
  await seen.reach(1);
  await postgres.control('restart', '-m', 'immediate');
  restarted.open();

  await expect.poll(() => tasksOf(q).catch(() => {})).toMatchObject({ completed: 1, running: 0 });
  await expect.poll(() => ends.length).toBe(seen.messages.length);
  expect(await query(postgres.url, 'SELECT id FROM effects')).toEqual([{ id: 'e1' }]);
  return ends.map(String).toSorted();
}

test('an event whose claim the crash took is delivered again, and has its effect once', async () => {
  expect(await crashUnderHandler({})).toEqual(['claim lost', 'committed']);
});

test.each([
  ['an ordered consumer', { ordered: true }, false],
  ['a consumer with a limit', { globalConcurrency: 1 }, false],
  ['a stream that is partitioned', {}, true],
])('the claim outlasts the crash for %s', async (_, options, projected) => {
  expect(await crashUnderHandler(options, { projected })).toEqual(['committed']);
});
