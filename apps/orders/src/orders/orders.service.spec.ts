import { RecordingPublisher } from 'nestjs-kanthorq/testing';
import { expect, it } from 'vitest';
import { OrdersService } from './orders.service.js';

it('publishes order.placed in the transaction that stores the order', async () => {
  const tx = { insert: async () => {}, decrement: async () => ({ affected: 1 }) };
  const db: any = { transaction: (work: (manager: unknown) => unknown) => work(tx) };
  const publisher = new RecordingPublisher();

  const order = await new OrdersService(db, publisher).place({
    email: 'customer@example.com',
    sku: 'tea',
    quantity: 2,
  });

  expect(publisher.events).toMatchObject([{ subject: 'order.placed', key: order.id, body: order }]);
  expect(publisher.events[0]?.tx).toBe(tx);
});
