import { expect, test } from 'vitest';
import { events, openView, workerProcesses } from '../faults/support.js';
import { collect, setUp } from '../support/harness.js';

const start = workerProcesses();

test("with the default settings, a killed worker's tasks and partitions return in about 30 seconds", async () => {
  const { box, q, publisher } = await setUp();
  const subscribe = { visibilityTimeout: 3_600_000 };
  const view = await openView(q);
  await view.store.write('order-1', { type: 'note', data: 1 });
  await publisher.send(events(1));
  const victim = start(box, { connect: {}, subscribe, behaviour: 'hang', project: true });
  await victim.says(0);
  await victim.says('projecting');
  const seen = await collect(q, subscribe);
  await view.subscription.start();

  victim.child.kill('SIGKILL');
  await expect.poll(() => [seen.bodies(), view.seen], { timeout: 35_000, interval: 100 }).toEqual([[0], [1]]);
});
