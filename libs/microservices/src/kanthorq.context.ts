import { BaseRpcContext } from '@nestjs/microservices';
import { KanthorQError, type Message, type Metadata } from '../../core/src/index.js';
import { subjectToPattern } from './pattern.js';

/** A request's signal is at hand. An event's is made on demand, by its message. */
type Args = [subject: string, metadata: Metadata, source: Message | { signal: AbortSignal }];

/** What `@Ctx()` gives a handler. */
export class KanthorQContext extends BaseRpcContext<Args> {
  /** The subject that was sent, which a wildcard in the handler's pattern may have matched. */
  getSubject(): string {
    return this.args[0];
  }

  /** The same as `getSubject`, for handlers written for the Redis transport. */
  getChannel(): string {
    return this.getSubject();
  }

  /** The pattern that was sent. It differs from the subject if it is an object, or had to be encoded. */
  getPattern(): string | object {
    return subjectToPattern(this.getSubject());
  }

  getMetadata(): Metadata {
    return this.args[1];
  }

  /** Aborts when the work is no longer wanted: at its timeout, on cancellation, and at `shutdownTimeout`. */
  getSignal(): AbortSignal {
    return this.args[2].signal;
  }

  isEvent(): boolean {
    return 'event' in this.args[2];
  }

  /** The delivery of an event, with its task, `ack`, `nack`, `snooze` and `extend`. */
  getMessage<Body = unknown>(): Message<Body> {
    if (this.isEvent()) return this.args[2] as Message<Body>;
    throw new KanthorQError(
      'NOT_AN_EVENT',
      'A request has no Message, because it has no task. Use getMetadata() and getSignal(), or ask isEvent() first.',
    );
  }
}
