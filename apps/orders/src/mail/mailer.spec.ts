import { buildMessage } from 'nestjs-kanthorq/testing';
import { expect, it, vi } from 'vitest';
import { MailGateway } from './mail.gateway.js';
import { Mailer } from './mailer.js';

it("mails the customer, with the event's id as the idempotency key", async () => {
  const gateway = new MailGateway();
  const send = vi.spyOn(gateway, 'send').mockResolvedValue();
  const order = { id: 'order-1', email: 'customer@example.com', sku: 'tea', quantity: 2 };

  await new Mailer(gateway).confirmOrder(buildMessage({ id: 'event-1', body: order }));

  expect(send).toHaveBeenCalledExactlyOnceWith({
    idempotencyKey: 'event-1',
    to: 'customer@example.com',
    text: 'Thank you for ordering 2 x tea.',
  });
});
