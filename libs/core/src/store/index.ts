export type { Aggregate, HandleOptions, HandleResult, LoadOptions, Snapshot } from './messages/aggregate.js';
export type { WriteResult } from './messages/append.js';
export { ClassSerializer, type ClassSerializerOptions } from './messages/class-serializer.js';
export {
  DuplicateMessageIdError,
  MessageIdMismatchError,
  MessageNotFoundError,
  OptimisticConcurrencyError,
  WriteOutcomeUnknownError,
} from './messages/errors.js';
export type { MessageReader, ReadOptions } from './messages/message-reader.js';
export { MessageStore, type StoreOptions } from './message-store.js';
export {
  defaultSerializer,
  type MessageClass,
  type MessageSerializer,
  type SerializedMessage,
} from './messages/serializer.js';
export type { Upcasters } from './messages/store-ref.js';
export type { StoredMessage } from './messages/stored-message.js';
export type { SaveOptions, WriteOptions } from './messages/write-messages.js';
export type { AggregatedStream, PartitionHead, PartitionMessage } from './aggregated-stream.js';
export {
  type HandlerArgument,
  MessageHandlerRegister,
  type MessageOfType,
} from './subscriptions/handler-register.js';
export type {
  AckStrategy,
  ErrorAction,
  ErrorContext,
  ResetOptions,
  StartPoint,
  SubscriptionMiddleware,
  SubscriptionOptions,
} from './subscriptions/options.js';
export type { AggregatedStreamOptions } from './partitions/options.js';
export type { SubscriptionMessage } from './subscriptions/subscription-message.js';
export type {
  AggregatedStreamControl,
  AggregatedStreamInfo,
  AggregatedStreamName,
} from './partitions/control.js';
export type { PartitionError, SkipOptions, SkippedMessage } from './partitions/failures.js';
export type { ListSkippedOptions, SkippedPage } from './subscriptions/list-skipped.js';
export type { SubscriptionName } from './subscriptions/registry.js';
export type { WaitForWriteOptions } from './subscriptions/waiters.js';
export type {
  PartitionStats,
  SubscriptionInfo,
  SubscriptionStats,
} from './subscriptions/subscription-stats.js';
export { Subscription } from './subscriptions/subscription.js';
