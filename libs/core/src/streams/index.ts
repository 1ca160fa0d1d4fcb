export type { EventFate, NoTaskReason } from './event-fates.js';
export type {
  EntityStreamPage,
  EntityStreamSummary,
  ListEntityStreamsOptions,
} from './list-entity-streams.js';
export type { EventPage, EventSummary, ListEventsOptions, PageOptions } from './list-events.js';
export type { StoredEvent } from './read-events.js';
export type { DeleteEventsOptions, Retention, Stream } from './stream.js';
export type { TailOptions } from './tail.js';
