import { Injectable, Logger } from '@nestjs/common';

export interface Mail {
  /** Mail services take such a key to drop a repeated request. */
  idempotencyKey: string;
  to: string;
  text: string;
}

/** Stands in for a mail service. It logs each mail, and is busy at the first try for `busy@example.com`. */
@Injectable()
export class MailGateway {
  private readonly logger = new Logger(MailGateway.name);
  private readonly refused = new Set<string>();

  async send({ idempotencyKey, to, text }: Mail): Promise<void> {
    if (to === 'busy@example.com' && !this.refused.delete(idempotencyKey)) {
      this.refused.add(idempotencyKey);
      throw new Error('The mail service is busy.');
    }
    this.logger.log(`To ${to}: ${text}`);
  }
}
