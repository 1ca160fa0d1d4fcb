import { setTimeout as sleep } from 'node:timers/promises';
import { KanthorQ } from 'nestjs-kanthorq/core';
import { expect, onTestFinished, test } from 'vitest';
import { distinct, events, openView, proxied, query, tasksOf } from '../faults/support.js';
import { collect, range } from '../support/harness.js';
import { startCluster } from './debian.js';

/** Publishes and consumes with the default timeouts while `fault` strikes. Nothing may be lost or stored twice. */
async function survive(connection: string, fault: () => Promise<unknown>) {
  const logs: string[] = [];
  const log = (line: string) => void logs.push(line);
  const q = await KanthorQ.connect({ connection, logger: { log, warn: log, error: log } });
  onTestFinished(() => q.close());
  const seen = await collect(q, {}, () => sleep(2));
  const view = await openView(q);
  await view.subscription.start();
  await view.store.write('order-1', { type: 'note', data: 1 });

  let sent = 0;
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const load = (async () => {
    while (!stop.signal.aborted) {
      const batch = events(10, sent).map((event) => ({ ...event, id: `e${event.body}` }));
      await q
        .publisher()
        .send(batch)
        .then(
          () => (sent += 10),
          () => {},
        );
      await sleep(10);
    }
  })();
  await seen.reach(300);
  await fault();
  const before = sent;
  await expect.poll(() => sent).toBeGreaterThan(before + 300);
  stop.abort();
  await load;

  await expect.poll(() => tasksOf(q), { timeout: 60_000 }).toMatchObject({ completed: sent, running: 0 });
  expect(distinct(seen.bodies())).toEqual(range(sent));
  await view.store.write('order-1', { type: 'note', data: 2 }, { expectedVersion: 1 });
  await expect.poll(() => distinct(view.seen as number[])).toEqual([1, 2]);
  await expect.poll(() => q.status()).toMatchObject({ connected: true, listening: true });
  expect(
    logs.filter((line) => line.includes('is unreachable')),
    logs.join('\n'),
  ).toHaveLength(1);
  expect(logs.length, logs.join('\n')).toBeLessThanOrEqual(4);
}

test.each(['fast', 'immediate'])('the app outlives a restart in %s mode', async (mode) => {
  const postgres = await startCluster();
  await survive(postgres.url, () => postgres.control('restart', '-m', mode));
});

test('the app outlives a failover to a synchronous standby', async () => {
  const primary = await startCluster();
  const standby = await startCluster({
    initialize: ({ data, run }) =>
      run('pg_basebackup', ['-d', primary.url, '-D', data, '-R', '-N', '-c', 'fast']),
  });
  await query(primary.url, `ALTER SYSTEM SET synchronous_standby_names = '*'`);
  await primary.control('reload');
  await expect
    .poll(() => query(primary.url, 'SELECT sync_state FROM pg_stat_replication'))
    .toEqual([{ sync_state: 'sync' }]);

  const { proxy, connection } = await proxied(primary.url);
  await survive(connection, async () => {
    await primary.control('stop', '-m', 'immediate');
    // The address moves first, so for a while the app meets a server that is read-only.
    proxy.targetPort = standby.port;
    await sleep(3000);
    await standby.control('promote');
  });
});
