export type { CatchUp, ScheduledEvent, ScheduleOptions } from './definition.js';
export type { ListSchedulesOptions, ScheduleInfo } from './schedule-info.js';
export type { ScheduleHandle } from './schedule-handle.js';
