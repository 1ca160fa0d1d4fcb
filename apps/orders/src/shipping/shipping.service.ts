import { ConflictException, Injectable, Logger, NotFoundException } from '@nestjs/common';
import {
  InjectMessageStore,
  type Message,
  MessageStore,
  OptimisticConcurrencyError,
  Subscribe,
} from 'nestjs-kanthorq';
import type { Order } from '../orders/order.entity.js';
import { evolve, type ShipmentEvent, type ShipmentStatus, streamOf } from './shipment.js';

@Injectable()
export class ShippingService {
  private readonly logger = new Logger(ShippingService.name);

  constructor(@InjectMessageStore('shipments') private readonly store: MessageStore<ShipmentEvent>) {}

  /** The write and the ack share a transaction, so each order opens its shipment exactly once. */
  @Subscribe('order.placed', { transactional: true })
  async open({ event, tx }: Message<Order>): Promise<void> {
    const { id: orderId, quantity, sku } = event.body;
    // The dashboard can replay this consumer.
    const shipment = await this.store.load(streamOf(orderId), { initial: 'none', evolve, tx });
    if (shipment.state !== 'none') return;
    const contents = `${quantity} x ${sku}`;
    await shipment.save({ type: 'shipment.opened', data: { orderId, contents } });
    this.logger.log(`Opened a shipment of ${contents}.`);
  }

  dispatch(orderId: string, carrier: string): Promise<void> {
    return this.advance('open', { type: 'shipment.dispatched', data: { orderId, carrier } });
  }

  deliver(orderId: string): Promise<void> {
    return this.advance('dispatched', { type: 'shipment.delivered', data: { orderId } });
  }

  private async advance(from: ShipmentStatus, event: ShipmentEvent): Promise<void> {
    const shipment = await this.store.load(streamOf(event.data.orderId), { initial: 'none', evolve });
    if (shipment.state === 'none') throw new NotFoundException('That order has no shipment yet.');
    if (shipment.state !== from)
      throw new ConflictException(`The shipment is ${shipment.state}, not ${from}.`);
    try {
      await shipment.save(event);
    } catch (error) {
      if (!(error instanceof OptimisticConcurrencyError)) throw error;
      throw new ConflictException('Somebody else has just changed the shipment.');
    }
  }
}
