export type { CleanUpResult } from './retention/maintenance.js';
export type { TaskStateName, WaitReason } from './stats/task-stats.js';
export type { ConsumerStats, Stats, StreamStats } from './stats/stats.js';
export type { EventFate, NoTaskReason } from './inspect/event-fates.js';
export type {
  EntityStreamPage,
  EntityStreamSummary,
  ListEntityStreamsOptions,
} from './inspect/list-entity-streams.js';
export type { EventPage, EventSummary, ListEventsOptions, PageOptions } from './inspect/list-events.js';
export type { StoredEvent } from '../log/read-events.js';
export type { DeleteEventsOptions, Retention, Stream } from './inspect/stream.js';
export type { TailOptions } from './inspect/tail.js';
export type { History, HistoryOptions, HistoryPeriod, HistoryPoint } from './history/history.js';
export type { BrowseTasksOptions, ConsumerTasks, TaskSummary } from './inspect/consumer-tasks.js';
export type { FailureGroup, Failures } from './inspect/failure-groups.js';
