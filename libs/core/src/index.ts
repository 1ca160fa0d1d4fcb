export type { Role } from './claims/agenda.js';
export type { ConsumerInfo } from './consumers/consumer-info.js';
export type { Consumer, ReplayOptions } from './consumers/consumer.js';
export type { ConnectionOptions } from './database/connection-config.js';
export type { TransactionHandle, TransactionOptions } from './database/transaction-handle.js';
export type { DrainOptions } from './engine.js';
export {
  ClaimLostError,
  DiscardError,
  InvalidEventError,
  KanthorQError,
  SendOutcomeUnknownError,
} from './errors.js';
export { type Codec, defaultCodec, type EncodedBody } from './events/codec.js';
export type { EventInput, KanthorQEvent, Metadata } from './events/event.js';
export type { BodyOf, OutgoingEvent, SubjectMap } from './events/subject-map.js';
export type { ConnectionChange, TaskCompleted, TaskDiscarded, TaskRetried } from './hooks.js';
export { KanthorQ, type Status } from './kanthorq.js';
export type { KanthorQLogger } from './logger.js';
export type { CleanUpResult } from './maintenance/maintenance.js';
export type { ConnectOptions, Limits } from './options.js';
export { Publisher, type SendOptions } from './publishing/publisher.js';
export { migrationSql, type MigrationStatus } from './schema/migrate.js';
export type { TaskStateName } from './stats/consumer-stats.js';
export type { ConsumerStats, Stats, StreamStats } from './stats/stats.js';
export * from './store/index.js';
export type * from './streams/index.js';
export type { BatchHandler, Handler, Message } from './subscribers/message.js';
export type { SubscribeOptions } from './subscribers/subscribe-options.js';
export type { Subscriber } from './subscribers/subscriber.js';
export * from './subscriptions/index.js';
export type { Backoff } from './tasks/backoff.js';
export type { TaskChangeResult } from './tasks/change-tasks.js';
export { type Task, type TaskError, TaskState } from './tasks/task.js';
export type { ListTasksOptions, ResumeDiscardedOptions, Tasks } from './tasks/tasks.js';
