import { Injectable } from '@nestjs/common';
import { type Message, Subscribe } from 'nestjs-kanthorq';
import type { Order } from '../orders/order.entity.js';
import { MailGateway } from './mail.gateway.js';

@Injectable()
export class Mailer {
  constructor(private readonly gateway: MailGateway) {}

  /**
   * If it throws, it is retried. An event may come twice, so its id lets the gateway drop a repeat.
   * The mail service takes five a second from all instances together, and the others wait their turn.
   */
  @Subscribe('order.placed', { rateLimit: { max: 5, per: 1000 } })
  async confirmOrder({ event }: Message<Order>): Promise<void> {
    const { email, quantity, sku } = event.body;
    await this.gateway.send({
      idempotencyKey: event.id,
      to: email,
      text: `Thank you for ordering ${quantity} x ${sku}.`,
    });
  }
}
