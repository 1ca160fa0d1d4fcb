import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { KanthorQModule } from 'nestjs-kanthorq';
import { ShipmentBoard } from './shipment-board.projection.js';
import { ShipmentView } from './shipment-view.entity.js';
import { ShippingController } from './shipping.controller.js';
import { ShippingService } from './shipping.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([ShipmentView]), KanthorQModule.forFeature({ stores: ['shipments'] })],
  controllers: [ShippingController],
  providers: [ShippingService, ShipmentBoard],
})
export class ShippingModule {}
