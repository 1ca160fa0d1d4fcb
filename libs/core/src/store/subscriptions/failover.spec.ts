import { execFileSync } from 'node:child_process';
import fs from 'node:fs/promises';
import { KanthorQ } from 'nestjs-kanthorq/core';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../../../../.scripts/postgres.mjs';
import { gate, range } from '../../../../../test/support/harness.js';
import { note, project } from '../../../../../test/support/store.js';

test.each(['idle', 'in a batch'])(
  'after a failover that lost commits while it was %s, it passes over no new message',
  async (state) => {
    const postgres = await startPostgres({ settings: { fsync: 'off' } });
    onTestFinished(() => postgres.stop());
    const q = await KanthorQ.connect({ connection: postgres.url, logger: false, pollInterval: 50 });
    onTestFinished(() => q.close());
    const store = await q.store('orders');
    const promoted = gate();
    const { subscription, seen } = await project(
      q,
      { ackStrategy: 'batched' },
      (_, data) => state === 'in a batch' && data === 'lost' && promoted.opened,
    );
    await subscription.start();
    await store.write('s', note('kept'));
    await q.drain();

    // The copy stands for an asynchronous replica that gets nothing more.
    const replica = `${postgres.directory}/replica`;
    execFileSync('cp', ['-a', postgres.data, replica]);
    await store.write('s', [note('lost'), note('lost'), note('lost')]);
    if (state === 'idle') await q.drain();
    await expect.poll(() => seen).toContain('lost');
    await postgres.control('stop', '-m', 'immediate');
    await fs.rm(postgres.data, { recursive: true });
    await fs.rm(`${replica}/postmaster.pid`);
    await fs.rename(replica, postgres.data);
    await postgres.control('start');

    const written = range(state === 'idle' ? 2 : 5);
    await store.write(
      's',
      written.map((n) => note(n)),
    );
    promoted.open();
    await expect.poll(() => seen.filter((data) => data !== 'lost')).toEqual(['kept', ...written]);
    await expect.poll(() => subscription.lag()).toBe(0);
  },
);
