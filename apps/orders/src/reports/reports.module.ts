import { Module } from '@nestjs/common';
import { MailModule } from '../mail/mail.module.js';
import { StockReport } from './stock-report.js';

@Module({ imports: [MailModule], providers: [StockReport] })
export class ReportsModule {}
