import type {
  Message as CoreMessage,
  SerializedMessage,
  SubscriptionMessage,
  TransactionHandle,
} from '../../core/src/index.js';

/**
 * The type of `message.tx` is TypeORM's EntityManager, until an app with `runInTransaction` declares its own:
 *
 *     declare module 'nestjs-kanthorq' {
 *       interface TransactionTypes { tx: Prisma.TransactionClient }
 *     }
 */
export interface TransactionTypes {}

type DeclaredOr<Otherwise> = TransactionTypes extends { tx: infer Declared } ? Declared : Otherwise;

// The directive is a doc comment so that it reaches the published typings.
/** @ts-ignore TypeORM is optional. Without it this is `any`. */
type EntityManager = import('typeorm').EntityManager;

export type TransactionManager = DeclaredOr<EntityManager>;

/** Runs `work` in a new transaction. It commits if `work` resolves, and rolls back if that rejects. */
export type RunInTransaction = (
  work: (tx: DeclaredOr<TransactionHandle>) => Promise<void>,
) => PromiseLike<unknown>;

/** What a `@Subscribe` method is given. */
export interface Message<T = unknown> extends CoreMessage<T> {
  /** The handler's transaction. Only a handler with `transactional: true` has one. */
  readonly tx: TransactionManager;
}

/** What an `@OnMessage` method of a projection with `transactional: true` is given. */
export interface ProjectionMessage<M = SerializedMessage> extends SubscriptionMessage<M> {
  readonly tx: TransactionManager;
}
