import { TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, gate, range, setUp, stateOf } from '../support/harness.js';
import { distinct, events, openView, proxied, QUICK, tasksOf, workerProcesses } from './support.js';

const start = workerProcesses();
const HOUR = 3_600_000;

test("a killed worker's tasks and partitions return, long before its visibilityTimeout and with no retry spent", async () => {
  const { box, q, publisher } = await setUp(QUICK);
  const subscribe = { visibilityTimeout: HOUR, attemptMax: 0 };
  const view = await openView(q);
  await view.store.write('order-1', { type: 'note', data: 1 });
  await publisher.send(events(30));
  const victim = start(box, { connect: QUICK, subscribe, behaviour: 'hang', project: true });
  await victim.says(0);
  await victim.says('projecting');
  victim.child.kill('SIGKILL');

  const seen = await collect(q, subscribe);
  await view.subscription.start();
  await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 30 });
  expect(seen.messages.find(({ event }) => event.body === 0)?.task).toMatchObject({
    attemptCount: 2,
    retryCount: 0,
  });
  await expect.poll(() => view.seen).toEqual([1]);
});

test('a worker that is frozen past its claim cannot settle the task, which another now runs', async () => {
  const { box, q, publisher } = await setUp(QUICK);
  await box.query(`CREATE TABLE ${box.schema}.effects (who text)`);
  const [id] = await publisher.send(events(1));
  const frozen = start(box, { connect: QUICK, behaviour: 'freeze before ack' });
  await frozen.says('freezing');
  const { open, opened } = gate();
  await (await collect(q, {}, () => opened)).reach(1);

  frozen.child.kill('SIGCONT');
  await frozen.says('ClaimLostError');
  expect(await box.count('effects')).toBe(0);
  await stateOf(q, id).toBe(TaskState.Running);
  open();
  await stateOf(q, id).toBe(TaskState.Completed);
});

test('a worker that is frozen in the middle of a pull holds up nobody', async () => {
  const { box, q, publisher } = await setUp(QUICK);
  const { proxy, connection } = await proxied();
  await publisher.send(range(40).map(() => ({ subject: 'large', body: Buffer.alloc(1 << 20) })));
  const name = `frozen_${box.schema}`;
  const connect = {
    connection: `${connection}?application_name=${name}`,
    limits: { pullBytes: 1e9 },
    workerTimeout: HOUR,
    queryTimeout: HOUR,
  };
  const frozen = start(box, { connect, behaviour: 'hang' });
  proxy.tap = (_, chunk, from) => from === 'server' && chunk.length > 30_000 && frozen.child.kill('SIGSTOP');
  await expect
    .poll(() =>
      box.query(`SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event = 'ClientWrite'`, [
        name,
      ]),
    )
    .toHaveLength(1);

  const seen = await collect(q, { subjects: '>' });
  await publisher.send(events(20));
  await expect.poll(() => seen.bodies().filter(Number.isInteger)).toHaveLength(20);
});

test('an event that crashes the process every time ends Discarded, and those fetched with it complete', async () => {
  const { box, q, publisher } = await setUp(QUICK);
  const ids = await publisher.send([...events(20), { subject: 'a', body: 'poison' }, ...events(20, 20)]);
  const settings = {
    connect: { ...QUICK, workerTimeout: 1500 },
    subscribe: { attemptMax: 1 },
    behaviour: 'crash on poison',
  } as const;
  let worker = start(box, settings);
  let crashes = 0;
  const restartAndCount = () => {
    if (worker.child.signalCode) [worker, crashes] = [start(box, settings), crashes + 1];
    return tasksOf(q);
  };
  await expect
    .poll(restartAndCount, { timeout: 50_000, interval: 100 })
    .toMatchObject({ completed: 40, discarded: 1 });
  const task = await q.tasks('worker').get(ids[20]!);
  expect(task?.state).toBe(TaskState.Discarded);
  expect(task?.errors.at(-1)?.message).toMatch(/died/);
  expect(crashes).toBe(4);
});

test.each([-HOUR, HOUR])(
  'a clock that is off by %i ms changes nothing of what is due',
  async (clockShift) => {
    const { box, q, publisher } = await setUp(QUICK);
    const send = [
      { subject: 'a', body: 100, delay: HOUR / 2 },
      { subject: 'a', body: 1, delay: 200 },
    ];
    await publisher.send([{ subject: 'a', body: 101, delay: HOUR / 2 }, ...events(1)]);
    const worker = start(box, { connect: QUICK, behaviour: 'return', clockShift, send });
    await worker.says('ready');
    // Its id may sort before or after those that the consumer has passed.
    await publisher.send(events(1, 2));
    await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 3, available: 2 });
    await expect.poll(() => distinct(worker.said.filter(Number.isInteger) as number[])).toEqual([0, 1, 2]);
    const [{ expires }] = await box.query(
      `SELECT max(expires_at)::float8 AS expires FROM ${box.schema}.kanthorq_workers`,
    );
    expect(Math.abs(expires - Date.now())).toBeLessThan(HOUR / 6);
  },
);
