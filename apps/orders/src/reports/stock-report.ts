import { Injectable } from '@nestjs/common';
import { type Message, Schedule } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { MailGateway } from '../mail/mail.gateway.js';
import { Product } from '../orders/product.entity.js';

@Injectable()
export class StockReport {
  constructor(
    private readonly db: DataSource,
    private readonly gateway: MailGateway,
  ) {}

  /** One instance runs it, however many there are. If all were down at six, the first one back does. */
  @Schedule('0 6 * * *', { name: 'shop_stock_report', timeZone: 'Europe/London' })
  async send({ event }: Message): Promise<void> {
    const products = await this.db.manager.find(Product, { order: { sku: 'ASC' } });
    await this.gateway.send({
      idempotencyKey: event.id,
      to: 'owner@example.com',
      text: `In stock: ${products.map(({ sku, stock }) => `${stock} x ${sku}`).join(', ') || 'nothing'}.`,
    });
  }
}
