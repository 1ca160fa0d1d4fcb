import { spawn } from 'node:child_process';
import fs from 'node:fs/promises';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, serverUser } from '../../.scripts/postgres.mjs';
import { distinct, events, exercise, query, tasksOf } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { startCluster } from './debian.js';

async function startPgBouncer() {
  const postgres = await startCluster();
  const port = await freePort();
  const [config, users] = [
    path.join(postgres.directory, 'pgbouncer.ini'),
    path.join(postgres.directory, 'users'),
  ];
  await fs.writeFile(users, '"postgres" ""\n');
  const lines = [
    '[databases]',
    `postgres = host=127.0.0.1 port=${postgres.port}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = trust',
    `auth_file = ${users}`,
    'pool_mode = transaction',
    'default_pool_size = 4',
    // Consecutive transactions of one client then land on different backends.
    'server_round_robin = 1',
  ];
  await fs.writeFile(config, lines.join('\n'));
  const pgbouncer = spawn(process.env.PGBOUNCER_BIN ?? '/usr/sbin/pgbouncer', [config], {
    ...serverUser,
    stdio: 'ignore',
  });
  onTestFinished(() => void pgbouncer.kill('SIGKILL'));
  const pooled = `postgres://postgres@127.0.0.1:${port}/postgres`;
  await expect.poll(() => query(pooled, 'SELECT')).toHaveLength(1);
  return { pooled, direct: postgres.url };
}

test("everything works in transaction mode, and no setting leaks to the pooler's other clients", async () => {
  const box = sandbox((await startPgBouncer()).pooled);
  await exercise(box, await box.connect({ pollInterval: 100 }));
  const changed = `SELECT name FROM pg_settings WHERE source = 'session' AND setting <> reset_val AND name <> 'application_name'`;
  for (const _ of range(8)) expect(await box.query(changed)).toEqual([]);
});

test('competing instances lose nothing and deliver nothing twice', async () => {
  const box = sandbox((await startPgBouncer()).pooled);
  const instances = await Promise.all(range(3).map(() => box.connect({ pollInterval: 50 })));
  const seen = await Promise.all(instances.map((q) => collect(q, { batchSize: 20 })));
  await Promise.all(
    instances.map(async (q, index) => {
      for (const round of range(50)) await q.publisher().send(events(20, index * 1000 + round * 20));
    }),
  );
  await expect.poll(() => tasksOf(instances[0]!)).toMatchObject({ completed: 3000 });
  const bodies = seen.flatMap((one) => one.bodies());
  expect(bodies).toHaveLength(3000);
  expect(distinct(bodies)).toEqual(range(3000));
});

test('a send that takes several COPYs is stored whole, or not at all', async () => {
  const box = sandbox((await startPgBouncer()).pooled);
  const publisher = (await box.connect()).publisher();
  await publisher.send(events(1000));
  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (subject <> 'bad')`);
  await expect(
    publisher.send([...events(300), { subject: 'bad', body: 0 }, ...events(700)]),
  ).rejects.toMatchObject({ code: 'DATABASE_ERROR' });
  await publisher.send(events(1000));
  expect(await box.count('kanthorq_stream_default')).toBe(2000);
});

test('a listener that hears nothing is reported once, and polling takes over', async () => {
  const box = sandbox((await startPgBouncer()).pooled);
  const [q, other] = [await box.connect(), await box.connect()];
  const seen = await collect(q);
  await expect.poll(() => q.status().listening).toBe(false);
  await other.publisher().send(events(1));
  await seen.reach(1);
  expect(box.logs).toEqual([expect.stringMatching(/^warn: Polling every 1000 ms.*"listenConnection"/)]);
});

test('with a direct URL for listening, events arrive without polling', async () => {
  const { pooled, direct } = await startPgBouncer();
  const box = sandbox(pooled);
  const q = await box.connect({ listenConnection: direct, pollInterval: 3_600_000 });
  const seen = await collect(q);
  await expect.poll(() => q.status().listening).toBe(true);
  const other = await box.connect();
  for (const n of range(3)) {
    await other.publisher().send(events(1, n));
    await seen.reach(n + 1);
  }
  expect(box.logs).toEqual([]);
});
