import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import type { KanthorQ } from 'nestjs-kanthorq';
import type { Order } from './orders/order.entity.js';
import type { ShipmentView } from './shipping/shipment-view.entity.js';

const PATIENCE = 60_000;

/** Plays a customer over HTTP, and logs what became of each request. It is no part of the shop. */
export class Tour {
  private readonly logger = new Logger(Tour.name);
  /** The consumer of each task that has been completed or retried since the step began. */
  private completed: string[] = [];
  private retried: string[] = [];

  constructor(
    private readonly url: string,
    private readonly q: KanthorQ,
  ) {}

  async play(): Promise<void> {
    // An earlier run on this database may have left work behind.
    await this.q.drain({ delayed: true });
    const listeners = [
      this.q.on('completed', ({ consumer }) => this.completed.push(consumer)),
      this.q.on('retried', ({ consumer }) => this.retried.push(consumer)),
    ];
    await this.request('PUT', '/stock', { sku: 'tea', stock: 100 }, 204);
    const order = await this.commit();
    await this.rollBack();
    await this.retry();
    await this.ship(order);
    await this.rush();
    await this.report();
    for (const remove of listeners) remove();
  }

  private async commit(): Promise<Order> {
    this.step('1. An order commits.');
    const order = await this.order('first@example.com', 2, 201);
    await until(() => this.completed.length >= 2);
    this.logger.log(
      `Committed, and delivered to ${this.completed.length} consumers: ${this.completed.join(', ')}.`,
    );
    return order;
  }

  private async rollBack(): Promise<void> {
    this.step('2. An order is out of stock, so its transaction rolls back after it has published.');
    await this.order('second@example.com', 500, 409);
    await this.q.drain();
    assert.deepEqual(this.completed, []);
    this.logger.log('Rolled back, and delivered to no consumer.');
  }

  private async retry(): Promise<void> {
    this.step('3. The mail service fails once.');
    await this.order('busy@example.com', 1, 201);
    await until(() => this.retried.length > 0 && this.completed.length >= 2);
    this.logger.log(`Failed, retried and completed: ${this.retried.join(', ')}.`);
  }

  private async ship({ id }: Order): Promise<void> {
    this.step(
      '4. The first order is dispatched. Its shipment is event-sourced, and a read model follows it.',
    );
    await this.request('POST', `/orders/${id}/shipment/dispatch`, { carrier: 'post' }, 204);
    await this.q.drain();
    const response = await this.request('GET', `/orders/${id}/shipment`, undefined, 200);
    const { contents, status, carrier } = (await response.json()) as ShipmentView;
    assert.equal(status, 'dispatched');
    this.logger.log(`The read model says: ${contents}, ${status} by ${carrier}.`);
  }

  private async rush(): Promise<void> {
    this.step('5. Eight orders come at once, and the mail service takes five a second.');
    const startedAt = performance.now();
    await Promise.all(
      Array.from({ length: 8 }, (_, index) => this.order(`rush${index}@example.com`, 1, 201)),
    );
    await until(() => this.completed.length >= 16);
    this.logger.log(`The last mail went out after ${Math.round(performance.now() - startedAt)} ms.`);
  }

  private async report(): Promise<void> {
    this.step('6. The stock report is scheduled for each morning. It is triggered now.');
    const schedule = this.q.schedule('shop_stock_report');
    await schedule.trigger();
    await until(() => this.completed.length > 0);
    const { nextAt } = (await schedule.get()) ?? {};
    this.logger.log(`Its next run is ${nextAt ? `at ${new Date(nextAt).toISOString()}` : 'paused'}.`);
  }

  private step(title: string): void {
    this.logger.log(title);
    this.completed = [];
    this.retried = [];
  }

  private async order(email: string, quantity: number, expected: number): Promise<Order> {
    const response = await this.request('POST', '/orders', { email, sku: 'tea', quantity }, expected);
    return (await response.json()) as Order;
  }

  private async request(method: string, path: string, body: unknown, expected: number): Promise<Response> {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(this.url + path, { method, headers, body: JSON.stringify(body) });
    assert.equal(response.status, expected, `${method} ${path} answered ${response.status}.`);
    return response;
  }
}

async function until(done: () => boolean): Promise<void> {
  for (const deadline = Date.now() + PATIENCE; !done(); await sleep(10)) {
    assert.ok(
      Date.now() < deadline,
      'The events were not handled here. Is another shop using this database?',
    );
  }
}
