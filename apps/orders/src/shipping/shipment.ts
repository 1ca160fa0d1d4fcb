// An event-sourced entity: it has no row, only the history of what happened to it.

export type ShipmentEvent =
  | { type: 'shipment.opened'; data: { orderId: string; contents: string } }
  | { type: 'shipment.dispatched'; data: { orderId: string; carrier: string } }
  | { type: 'shipment.delivered'; data: { orderId: string } };

export type ShipmentStatus = 'none' | 'open' | 'dispatched' | 'delivered';

export function streamOf(orderId: string): string {
  return `shipment-${orderId}`;
}

export function evolve(_status: ShipmentStatus, event: ShipmentEvent): ShipmentStatus {
  switch (event.type) {
    case 'shipment.opened':
      return 'open';
    case 'shipment.dispatched':
      return 'dispatched';
    case 'shipment.delivered':
      return 'delivered';
  }
}
