export * from '../../core/src/index.js';
export type { KanthorQFeatureOptions, StoreDeclaration } from './feature.js';
export type { KanthorQContextType } from './handlers/enhanced-call.js';
export { EventBody, EventMessage } from './handlers/parameter.decorators.js';
export { InjectKanthorQ, InjectMessageStore, InjectPublisher } from './inject.decorators.js';
export { KanthorQModule } from './kanthorq.module.js';
// It takes the place of the core's, which has no `tx`.
export type { Message, ProjectionMessage, RunInTransaction, TransactionTypes } from './message.js';
export type {
  KanthorQModuleAsyncOptions,
  KanthorQModuleOptions,
  KanthorQOptionsFactory,
} from './module-options.js';
export {
  getProjectionToken,
  InjectProjection,
  type InjectProjectionOptions,
} from './projections/inject-projection.js';
export {
  OnMessage,
  type OnMessageOptions,
  Projection,
  type ProjectionOptions,
} from './projections/projection.decorators.js';
export { Schedule, type ScheduleDecoratorOptions } from './schedule/schedule.decorator.js';
export type { ConsumerOptions, SubscribeDecoratorOptions } from './subscribe/consumer-options.js';
export { Subscribe } from './subscribe/subscribe.decorator.js';
export { getKanthorQToken, getMessageStoreToken, getPublisherToken } from './tokens.js';
