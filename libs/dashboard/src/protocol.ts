// What the server and the browser say to each other. It is private: both ship together.
import type {
  EntityStreamPage,
  EventFate,
  EventPage,
  Failures,
  History,
  ScheduleInfo,
  SkippedMessage,
  Stats,
  StoredEvent,
  TaskChangeResult,
  TaskSummary,
} from '../../core/src/index.js';
import type { BodyText } from './body-text.js';

export const REQUEST_HEADER = 'x-kanthorq-dashboard';

export interface PageSettings {
  label: string | undefined;
  readOnly: boolean;
}

export interface Failure {
  code: string;
  message: string;
}

export interface TaskPage {
  tasks: (Omit<TaskSummary, 'errors' | 'result'> & { lastError: string | undefined })[];
  cursor: string | undefined;
}

export interface SchedulePage {
  schedules: ScheduleInfo[];
  cursor: string | undefined;
}

export interface EventDetail {
  event: Omit<StoredEvent, 'body' | 'rawBody'> & { size: number };
  body: BodyText & { truncated: boolean };
}

/** A stream in which some text is an event's id, a key or a subject filter. */
export interface Finding {
  stream: string;
  as: 'id' | 'key' | 'subjects';
  /** False if the recent events have no match, and the older ones have not been searched. */
  certain: boolean;
}

/** The answer to each GET. */
export interface Reads {
  overview: Stats;
  activity: History;
  tasks: TaskPage;
  failures: Failures;
  schedules: SchedulePage;
  'troubled-schedules': ScheduleInfo[];
  skipped: { messages: SkippedMessage[]; cursor: string | undefined };
  events: EventPage;
  event: EventDetail | null;
  /** Null if the event has no position. */
  fates: EventFate[] | null;
  find: Finding[];
  entities: EntityStreamPage;
  history: EventPage;
}

/** The answer to each POST. */
export interface Changes {
  'resume-tasks': TaskChangeResult;
  'run-tasks': TaskChangeResult;
  'dismiss-tasks': TaskChangeResult;
  'cancel-tasks': TaskChangeResult;
  'skip-tasks': TaskChangeResult;
  'retry-all': number;
  'cancel-all': number;
  'dismiss-all': number;
  pause: void;
  resume: void;
  replay: void;
  'skip-message': SkippedMessage;
  'reset-projection': void;
  'delete-projection': void;
  'trigger-schedule': string;
  'pause-schedule': void;
  'resume-schedule': void;
  'delete-schedule': boolean;
}
