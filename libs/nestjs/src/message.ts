import type { SerializedMessage } from '../../core/src/store/serializer.js';
import type { Message as CoreMessage } from '../../core/src/subscribers/message.js';
import type { SubscriptionMessage } from '../../core/src/subscriptions/subscription-message.js';

// The directive is a doc comment so that it reaches the published typings.
/** @ts-ignore TypeORM is optional. Without it this is `any`. */
export type TransactionManager = import('typeorm').EntityManager;

/** What a `@Subscribe` method is given. */
export interface Message<T = unknown> extends CoreMessage<T> {
  /** The handler's transaction. Only a handler with `transactional: true` has one. */
  readonly tx: TransactionManager;
}

/** What an `@OnMessage` method of a projection with `transactional: true` is given. */
export interface ProjectionMessage<M = SerializedMessage> extends SubscriptionMessage<M> {
  readonly tx: TransactionManager;
}
