import {
  Body,
  Controller,
  Get,
  HttpCode,
  NotFoundException,
  Param,
  ParseUUIDPipe,
  Post,
} from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Matches } from 'class-validator';
import type { Repository } from 'typeorm';
import { ShipmentView } from './shipment-view.entity.js';
import { ShippingService } from './shipping.service.js';

class DispatchDto {
  @Matches(/^[\w -]{1,40}$/)
  carrier!: string;
}

@Controller('orders/:id/shipment')
export class ShippingController {
  constructor(
    private readonly shipping: ShippingService,
    @InjectRepository(ShipmentView) private readonly views: Repository<ShipmentView>,
  ) {}

  /** From the read model, which follows a change by a few milliseconds. */
  @Get()
  async find(@Param('id', ParseUUIDPipe) orderId: string): Promise<ShipmentView> {
    const view = await this.views.findOneBy({ orderId });
    if (!view) throw new NotFoundException('That order has no shipment yet.');
    return view;
  }

  @Post('dispatch')
  @HttpCode(204)
  dispatch(@Param('id', ParseUUIDPipe) orderId: string, @Body() { carrier }: DispatchDto): Promise<void> {
    return this.shipping.dispatch(orderId, carrier);
  }

  @Post('deliver')
  @HttpCode(204)
  deliver(@Param('id', ParseUUIDPipe) orderId: string): Promise<void> {
    return this.shipping.deliver(orderId);
  }
}
