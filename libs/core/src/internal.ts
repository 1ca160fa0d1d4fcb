// The one door through which the package's other libraries reach what is not public. Apps cannot import it.
export { keepResultIn, offTheClock } from './queue/handlers/message.js';
export { isWaiting } from './queue/tasks/read-tasks.js';
export { encodeProgress } from './queue/handlers/progress-writer.js';
export { SEND_RULES } from './log/publishing/publisher.js';
export * from './database/connections/failures.js';
export { matchesFilter } from './database/matches-filter.js';
export { DEFAULT_STREAM, TICK_STREAM_PREFIX } from './database/schema/stream-registry.js';
export { DEFAULT_SCHEMA } from './database/schema/tables.js';
export * from './database/sql.js';
export type { CallerTransaction } from './database/transactions/caller-transaction.js';
export {
  type AmbientTransaction,
  resolveTransaction,
  writeIn,
} from './database/transactions/transaction-handle.js';
export { aKey, anEventId } from './events/event.js';
export type { DeclaredEvent } from './events/subject-map.js';
export { aFilter, aSubject, foreignWildcardWarning, someFilters, SubjectFilter } from './events/subject.js';
export { engineOf } from './kanthorq.js';
export { type EncodedEvent, encodeEvents } from './log/publishing/encode-event.js';
export {
  CONSUMER_DEFAULTS,
  resolveSubscriberSettings,
  SUBSCRIBE_RULES,
  type SubscriberSettings,
} from './queue/consumers/subscribe-options.js';
export { Engine, type Runner, stopRunners } from './runtime/engine.js';
export { type HookEvents, Hooks } from './runtime/hooks.js';
export { CONNECT_RULES, resolveSettings, type Settings } from './runtime/options.js';
export { resolveTiming, type TimingOptions } from './schedules/definition.js';
export * from './store/internal.js';
export { AGGREGATED_STREAM_RULES } from './store/partitions/options.js';
export { SUBSCRIPTION_RULES } from './store/subscriptions/options.js';
export * from './support/async.js';
export { aDelay } from './support/backoff.js';
export { detached } from './support/detached.js';
export { silentLogger } from './support/logger.js';
export { Loop } from './support/loop.js';
export * from './support/rules.js';
export * from './support/text.js';
