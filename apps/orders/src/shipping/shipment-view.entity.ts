import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { ShipmentStatus } from './shipment.js';

/** The read model. Only ShipmentBoard writes it, and it can be rebuilt from the store. */
@Entity('shipment_views')
export class ShipmentView {
  @PrimaryColumn('uuid')
  orderId!: string;

  @Column('text')
  contents!: string;

  @Column('text')
  status!: ShipmentStatus;

  @Column('text', { nullable: true })
  carrier!: string | null;
}
