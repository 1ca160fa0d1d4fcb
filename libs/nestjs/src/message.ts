import type { Message as CoreMessage } from '../../core/src/subscribers/message.js';

// The directive is a doc comment so that it reaches the published typings.
/** @ts-ignore TypeORM is optional. Without it this is `any`. */
export type TransactionManager = import('typeorm').EntityManager;

/** What a `@Subscribe` method is given. */
export interface Message<T = unknown> extends CoreMessage<T> {
  /** The handler's transaction. Only a handler with `transactional: true` has one. */
  readonly tx: TransactionManager;
}
