import { spawn } from 'node:child_process';
import fs from 'node:fs/promises';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, serverUser } from '../../.scripts/postgres.mjs';
import { events, exercise, query } from '../faults/support.js';
import { collect, range, sandbox } from '../support/harness.js';
import { startCluster } from './debian.js';

async function startPgpool(mode: string) {
  const { directory, port: backendPort, url: direct } = await startCluster();
  const port = await freePort();
  const settings = {
    backend_clustering_mode: mode,
    listen_addresses: '127.0.0.1',
    port,
    socket_dir: directory,
    pcp_listen_addresses: '',
    pcp_port: await freePort(),
    pcp_socket_dir: directory,
    backend_hostname0: '127.0.0.1',
    backend_port0: backendPort,
    backend_weight0: 1,
    num_init_children: 24,
    sr_check_period: 0,
    sr_check_user: 'postgres',
    failover_on_backend_error: 'off',
    failover_on_backend_shutdown: 'off',
    pool_passwd: '',
    pid_file_name: path.join(directory, 'pgpool.pid'),
    logdir: directory,
  };
  const config = path.join(directory, 'pgpool.conf');
  await fs.writeFile(
    config,
    Object.entries(settings).map(([name, value]) => `${name} = '${value}'\n`),
  );
  const pgpool = spawn(process.env.PGPOOL_BIN ?? '/usr/sbin/pgpool', ['-n', '-f', config], {
    ...serverUser,
    stdio: 'ignore',
  });
  const exited = new Promise((resolve) => pgpool.once('close', resolve));
  // SIGQUIT makes it end its children too.
  onTestFinished(async () => {
    pgpool.kill('SIGQUIT');
    await exited;
  });
  const pooled = `postgres://postgres@127.0.0.1:${port}/postgres`;
  await expect.poll(() => query(pooled, 'SELECT 1')).toHaveLength(1);
  return { pooled, direct };
}

const MODES = ['streaming_replication', 'raw'];

test.each(MODES)('everything works in %s mode', async (mode) => {
  const box = sandbox((await startPgpool(mode)).pooled);
  await exercise(box, await box.connect({ pollInterval: 100 }));
});

test.each(MODES)('a batch of any size is stored whole or not at all, in %s mode', async (mode) => {
  const box = sandbox((await startPgpool(mode)).pooled);
  const publisher = (await box.connect()).publisher();
  const tx = await box.begin();
  for (const count of [49, 50, 250, 2000]) {
    await publisher.send(events(count));
    await publisher.send(events(count), { tx });
  }
  await tx.query('COMMIT');
  await Promise.all(events(300).map((event) => publisher.send(event)));
  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (subject <> 'bad')`);
  await expect(publisher.send([...events(300), { subject: 'bad', body: 0 }])).rejects.toMatchObject({
    code: 'DATABASE_ERROR',
  });
  await publisher.send(events(300).map((event) => ({ ...event, body: Buffer.alloc(30_000) })));
  expect(await box.count('kanthorq_stream_default')).toBe(5298);
  expect(box.logs).toEqual([]);
});

test.each(MODES)('a send waits for a lock, and outlives its backend, in %s mode', async (mode) => {
  const { pooled, direct } = await startPgpool(mode);
  const box = sandbox(direct);
  const q = await box.connect({ connection: { connectionString: pooled, application_name: 'pooled' } });
  const seen = await collect(q);
  const tx = await box.begin();
  await q.publisher().send({ id: 'held', subject: 'a', body: 'rolled back' }, { tx });
  const waiting = q.publisher().send({ id: 'held', subject: 'a', body: 'waited' });
  await q.publisher().send({ id: 'free', subject: 'a', body: 'free' });
  await tx.query('ROLLBACK');
  await waiting;
  await seen.reach(2);

  await box.query(
    `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'pooled'`,
  );
  for (const n of range(3)) await q.publisher().send(events(1, n));
  expect(await box.count('kanthorq_stream_default')).toBe(5);
});
