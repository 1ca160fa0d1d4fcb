export type { AggregatedStream, PartitionMessage, PartitionHead } from './aggregated-stream.js';
export { type HandlerArgument, type MessageOfType, MessageHandlerRegister } from './handler-register.js';
export type {
  AckStrategy,
  AggregatedStreamOptions,
  ErrorAction,
  ErrorContext,
  ResetOptions,
  StartPoint,
  SubscriptionMiddleware,
  SubscriptionOptions,
} from './options.js';
export type { SubscriptionMessage } from './subscription-message.js';
export type {
  PartitionError,
  PartitionStats,
  SubscriptionInfo,
  SubscriptionStats,
} from './subscription-stats.js';
export type { Subscription } from './subscription.js';
