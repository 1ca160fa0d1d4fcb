// During a deploy, the instance that holds a partition may be one that cannot handle its next message.
import { messageOf, quote } from '../../support/text.js';
import type { MessageRow } from '../messages/stored-message.js';
import type { Declaration, Peer } from './declaration.js';
import type { Unhandled } from './router.js';

/** `leave`: to another instance. `skip`: one would have handled it, but is gone for good. */
export type Verdict = { action: 'pass' } | { action: 'leave' | 'skip'; reason: string };

const PASS: Verdict = { action: 'pass' };

/**
 * What the other instances want of one page of messages. It asks after the page has been read, so it knows of
 * every instance that was there when a message was written.
 */
export class Handover<M> {
  private wider: Peer[] | undefined;

  constructor(private readonly declaration: Declaration<M>) {}

  /** For a message that has no handler here. It returns a promise only the first time. */
  judge(row: MessageRow, route: Unhandled): Verdict | Promise<Verdict> {
    if (!this.wider) {
      return this.declaration.peers('wider').then((peers) => {
        this.wider = peers;
        return this.judge(row, route);
      });
    }
    const wanting = this.wider.filter(({ types }) => route.types.some((type) => types.includes(type)));
    if (wanting.some(({ expired }) => !expired))
      return { action: 'leave', reason: `This instance has no handler for ${quote(row.subject)}` };
    if (wanting.some(({ expiresAt }) => row.created_at <= expiresAt)) {
      const reason = `Only an instance that has since stopped had a handler for ${quote(row.subject)}.`;
      return { action: 'skip', reason };
    }
    return route.doubt ? { action: 'skip', reason: messageOf(route.doubt) } : PASS;
  }

  /** Whether an instance that has not tried yet might read what this one cannot. `declared`: it has a handler for the type. */
  async mightRead(row: MessageRow, declared: boolean, tried: readonly string[]): Promise<boolean> {
    return (await this.declaration.peers('all')).some(
      ({ id, types, expired, running, alike }) =>
        !expired && !tried.includes(id) && (running || !alike) && (!declared || types.includes(row.subject)),
    );
  }
}
