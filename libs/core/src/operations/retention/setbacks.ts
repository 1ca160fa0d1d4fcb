import { hasCode } from '../../database/connections/failures.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import type { KanthorQLogger } from '../../support/logger.js';
import { messageOf, quote } from '../../support/text.js';
import type { Unreadable } from '../ask-each.js';

const EXPLANATIONS: Record<Unreadable, string> = {
  locked: 'is locked. Its tasks, and the old events of its stream, stay until the lock ends.',
  missing: 'is missing. Unless the consumer has just been deleted, run "kanthorq doctor".',
  forbidden: 'is closed to this role. Give the role the grants in docs/operations.md.',
};

/** Lets one part of a clean-up fail alone. It is logged once, for as long as it fails in every run. */
export class Setbacks {
  private before = new Set<string>();
  private current = new Set<string>();

  constructor(private readonly logger: KanthorQLogger) {}

  beginRun(): void {
    this.before = this.current;
    this.current = new Set();
  }

  async isolate(part: string, work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // With the connection or the lease gone, the other parts would fail too.
      if (!hasCode(error, 'DATABASE_ERROR', 'PERMISSION_DENIED')) throw error;
      this.note(part, `Clean-up passed over ${part}, and will try again: ${messageOf(error)}`);
    }
  }

  noteUnreadable({ name }: ConsumerRef, reason: Unreadable): void {
    const message = `Clean-up passed over the consumer ${quote(name)}, whose table ${EXPLANATIONS[reason]}`;
    this.note(message, message);
  }

  private note(key: string, message: string): void {
    if (!this.before.has(key) && !this.current.has(key)) this.logger.warn(message);
    this.current.add(key);
  }
}
