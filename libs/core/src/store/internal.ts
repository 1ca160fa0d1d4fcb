// What the Nest library needs of the store beyond its public API.
export { STORE_RULES } from './message-store.js';
export { findOrigins } from './subscriptions/declaration.js';
export { type OpenShared, PROJECTION_INTERNALS, type ProjectionInternals } from './subscriptions/options.js';
export { DeliveredMessage } from './subscriptions/subscription-message.js';
