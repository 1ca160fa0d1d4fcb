import { Module } from '@nestjs/common';
import { MailGateway } from './mail.gateway.js';
import { Mailer } from './mailer.js';

@Module({ providers: [Mailer, MailGateway], exports: [MailGateway] })
export class MailModule {}
