import { EventBus } from '@nestjs/cqrs';
import { KanthorQModule } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { expect, it, vi } from 'vitest';
import { boot, type Box, typeOrm } from '../nestjs/app.js';
import { collect, range, sandbox } from '../support/harness.js';
import { readPage } from './page.js';
import { runExample } from './run-example.js';

const PAGE = 'docs/store-recipes.md';

/** The page's tables in the sandbox, and a DataSource that finds them. */
async function database(box: Box) {
  await box.connect();
  for (const [, ddl] of readPage(PAGE).text.matchAll(/```sql\n([^]*?)```/g))
    await box.query(`SET search_path = ${box.schema}; ${ddl}`);
  return typeOrm({ extra: { options: `-c search_path=${box.schema}` } });
}

it('loads from a snapshot only what came after it', async () => {
  const evolve = vi.fn(({ balance }, { data }) => ({ balance: balance + data.amount }));
  const { Accounts } = await runExample(PAGE, 'Snapshots', { evolve });
  const box = sandbox();
  const imports = [await database(box), KanthorQModule.forFeature({ stores: ['accounts'] })];
  const { app, q } = await boot({ imports, providers: [Accounts] }, {}, box);
  const credit = { type: 'account.credited', data: { amount: 2 } };
  await (
    await q.store('accounts')
  ).write(
    'account-1',
    range(150).map(() => credit),
  );

  await (await app.get(Accounts).load('account-1')).save(credit);
  evolve.mockClear();
  expect(await app.get(Accounts).load('account-1')).toMatchObject({ state: { balance: 302 }, version: 151 });
  expect(evolve).toHaveBeenCalledOnce();
});

it('answers from the old read model until the new one has caught up', async () => {
  const { RevenueV2, RevenueReport } = await runExample(PAGE, 'Rebuild a read model without downtime');
  const box = sandbox();
  const imports = [await database(box)];
  await box.query(`CREATE TABLE ${box.schema}.revenue AS SELECT 99 AS amount`);
  const store = await (await box.connect()).store('orders');
  for (const n of range(10)) await store.write(`order-${n}`, { type: 'order.paid', data: { amount: 10 } });
  const hold = await box.begin();
  await hold.query(`LOCK ${box.schema}.revenue_v2`);
  const { app } = await boot({ imports, providers: [RevenueV2, RevenueReport] }, {}, box);

  expect(await app.get(RevenueReport).total()).toBe(99);
  await hold.query('COMMIT');
  await expect.poll(() => app.get(RevenueReport).total()).toBe(100);
});

it('ships what is paid in time, cancels the rest, and refunds a late payment', async () => {
  const { Checkout } = await runExample(PAGE, 'A saga');
  const imports = [typeOrm(), KanthorQModule.forFeature({ stores: ['checkouts'] })];
  const { q, deliver } = await boot({ imports, providers: [Checkout] });
  const { messages } = await collect(q, { subjects: ['order.ship', 'order.cancel', 'payment.refund'] });
  for (const orderId of ['a', 'b']) await deliver({ orderId }, 'order.placed');
  await deliver({ orderId: 'a' }, 'payment.received');
  await q.drain({ delayed: true });
  await deliver({ orderId: 'b' }, 'payment.received');

  expect(messages.map(({ event }) => `${event.subject} ${event.body.orderId}`)).toEqual([
    'order.ship a',
    'order.cancel b',
    'payment.refund b',
  ]);
});

it('commits the events of an EventBus with their transaction, and retries their handlers', async () => {
  const sendReceipt = vi.fn().mockRejectedValueOnce(new Error('down'));
  const { OrderEventsModule, OrderPlaced } = await runExample(PAGE, 'Durable @nestjs/cqrs events', {
    sendReceipt,
  });
  const { app } = await boot({ imports: [typeOrm(), OrderEventsModule] });
  const [db, bus] = [app.get(DataSource), app.get(EventBus)];
  const undone = db.transaction(async (tx) => {
    await bus.publish(new OrderPlaced('a'), { tx });
    throw new Error('undo');
  });
  await expect(undone).rejects.toThrow('undo');
  await db.transaction(async (tx) => bus.publishAll([new OrderPlaced('b')], { tx }));

  await expect.poll(() => sendReceipt.mock.calls).toEqual([['b'], ['b']]);
});
