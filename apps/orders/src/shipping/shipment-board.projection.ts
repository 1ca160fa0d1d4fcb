import { Injectable } from '@nestjs/common';
import { OnMessage, Projection, type ProjectionMessage } from 'nestjs-kanthorq';
import { ShipmentView } from './shipment-view.entity.js';
import type { ShipmentEvent } from './shipment.js';

type Received<Type> = ProjectionMessage<Extract<ShipmentEvent, { type: Type }>>;

/** Sees each shipment's events in order, and stores its position in the same transaction as its rows. */
@Injectable()
@Projection({
  store: 'shipments',
  name: 'shipment_board',
  streamWildcards: ['shipment-%'],
  partitions: 4,
  transactional: true,
})
export class ShipmentBoard {
  @OnMessage('shipment.opened')
  async onOpened({ storedMessage, tx }: Received<'shipment.opened'>): Promise<void> {
    await tx.upsert(ShipmentView, { ...storedMessage.message.data, status: 'open', carrier: null }, [
      'orderId',
    ]);
  }

  @OnMessage('shipment.dispatched')
  async onDispatched({ storedMessage, tx }: Received<'shipment.dispatched'>): Promise<void> {
    const { orderId, carrier } = storedMessage.message.data;
    await tx.update(ShipmentView, { orderId }, { status: 'dispatched', carrier });
  }

  @OnMessage('shipment.delivered')
  async onDelivered({ storedMessage, tx }: Received<'shipment.delivered'>): Promise<void> {
    const { orderId } = storedMessage.message.data;
    await tx.update(ShipmentView, { orderId }, { status: 'delivered' });
  }
}
