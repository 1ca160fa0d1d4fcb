import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { range } from './support/harness.js';
import { note, project, setUpStore } from './support/store.js';

const TOTAL = 600;

async function compete(processes: number, ackIn: 'transaction' | 'batches') {
  const { box, q, store } = await setUpStore();
  const { subscription } = await project(q, { source: { partitions: 6 } });
  await box.query(
    `CREATE TABLE ${box.schema}.effects (n serial, partition integer, position integer, pid integer)`,
  );
  const children = range(processes).map(() =>
    fork(new URL('support/projection-process.mjs', import.meta.url), [box.schema, ackIn], { execArgv: [] }),
  );
  onTestFinished(() => children.forEach((child) => child.kill('SIGKILL')));
  await Promise.all(children.map((child) => once(child, 'message')));
  const owners = () =>
    box.query(
      `SELECT FROM ${box.schema}.kanthorq_subscription_positions GROUP BY worker_id HAVING count(claim) = ${6 / processes}`,
    );
  await expect.poll(owners).toHaveLength(processes);

  const tx = await box.begin();
  for (const n of range(30))
    await store.write(
      `order-${n}`,
      range(TOTAL / 30).map((data) => note(data)),
      { tx },
    );
  await tx.query('COMMIT');
  const victim = children[0]!;
  const handledByVictim = () => box.count('effects', `pid = ${victim.pid}`);
  await expect.poll(handledByVictim).toBeGreaterThan(3);
  return { box, subscription, children, victim, handledByVictim };
}

test('of three competing processes one is killed: every message takes effect once, each partition in order', async () => {
  const { box, subscription, victim } = await compete(3, 'transaction');
  victim.kill('SIGKILL');
  await expect.poll(() => subscription.lag(), { timeout: 40_000, interval: 100 }).toBe(0);

  const effects = await box.query(`SELECT * FROM ${box.schema}.effects ORDER BY n`);
  expect(effects).toHaveLength(TOTAL);
  for (const { partition, head } of (await subscription.stats()).partitions) {
    expect(
      effects.filter((effect) => effect.partition === partition).map(({ position }) => position),
    ).toEqual(range(head));
  }
  const orphaned = effects.find(({ pid }) => pid === victim.pid).partition;
  expect(effects.findLast(({ partition }) => partition === orphaned).pid).not.toBe(victim.pid);
}, 120_000);

test('a process that is frozen in a batch and thawed starts no handler on the partitions that it has lost', async () => {
  const { subscription, victim, handledByVictim } = await compete(2, 'batches');
  victim.kill('SIGSTOP');
  await expect.poll(() => subscription.lag(), { timeout: 40_000, interval: 100 }).toBe(0);
  const before = await handledByVictim();
  victim.kill('SIGCONT');
  await expect.poll(() => subscription.stats()).toMatchObject({ subscribers: 2 });
  victim.send('drain');
  await once(victim, 'message');
  // Each of its three partitions may have had a handler under way.
  expect(await handledByVictim()).toBeLessThanOrEqual(before + 3);
  expect(await subscription.lag()).toBe(0);
}, 120_000);
