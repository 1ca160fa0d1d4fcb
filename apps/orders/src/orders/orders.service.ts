import { randomUUID } from 'node:crypto';
import { ConflictException, Injectable } from '@nestjs/common';
import { Publisher } from 'nestjs-kanthorq';
import { DataSource, MoreThanOrEqual } from 'typeorm';
import { Order } from './order.entity.js';
import type { PlaceOrderDto, StockDto } from './orders.dto.js';
import { Product } from './product.entity.js';

@Injectable()
export class OrdersService {
  constructor(
    private readonly db: DataSource,
    private readonly publisher: Publisher,
  ) {}

  /** The order, its event and the change of stock commit together, or not at all. */
  place({ email, sku, quantity }: PlaceOrderDto): Promise<Order> {
    return this.db.transaction(async (tx) => {
      const order: Order = { id: randomUUID(), email, sku, quantity };
      await tx.insert(Order, order);
      await this.publisher.send({ subject: 'order.placed', key: order.id, body: order }, { tx });

      // Last, so that the product's row is locked as briefly as possible.
      const inStock = { sku, stock: MoreThanOrEqual(quantity) };
      const { affected } = await tx.decrement(Product, inStock, 'stock', quantity);
      if (!affected) throw new ConflictException(`There is not enough ${sku} in stock.`);
      return order;
    });
  }

  find(id: string): Promise<Order | null> {
    return this.db.manager.findOneBy(Order, { id });
  }

  async setStock({ sku, stock }: StockDto): Promise<void> {
    await this.db.manager.upsert(Product, { sku, stock }, ['sku']);
  }
}
