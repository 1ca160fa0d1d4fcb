export type { StoredEvent } from './read-events.js';
export type { DeleteEventsOptions, Retention, Stream } from './stream.js';
