import { Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { KanthorQModule } from 'nestjs-kanthorq';
import { KanthorQDashboardModule } from 'nestjs-kanthorq/dashboard';
import { LocalGuard } from './admin/local.guard.js';
import { DatabaseModule } from './database.module.js';
import { MailModule } from './mail/mail.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { ReportsModule } from './reports/reports.module.js';
import { ShippingModule } from './shipping/shipping.module.js';

@Module({
  imports: [
    DatabaseModule,
    // It connects with TypeORM's settings.
    KanthorQModule.forRoot({ consumerPrefix: 'shop' }),
    KanthorQDashboardModule.forRoot({ guard: LocalGuard }),
    OrdersModule,
    MailModule,
    ShippingModule,
    ReportsModule,
  ],
  providers: [{ provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true }) }],
})
export class AppModule {}
