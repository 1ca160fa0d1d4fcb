// What the server and the browser say to each other. It is private: both ship together.
import type {
  EntityStreamPage,
  EventFate,
  EventPage,
  Stats,
  StoredEvent,
  Task,
  TaskChangeResult,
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
  tasks: (Omit<Task, 'errors'> & { lastError: string | undefined })[];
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
  tasks: TaskPage;
  events: EventPage;
  event: EventDetail | null;
  fates: EventFate[];
  find: Finding[];
  entities: EntityStreamPage;
  history: EventPage;
}

/** The answer to each POST. */
export interface Changes {
  'resume-tasks': TaskChangeResult;
  'retry-tasks': TaskChangeResult;
  'cancel-tasks': TaskChangeResult;
  'skip-tasks': TaskChangeResult;
  'resume-discarded': number;
  pause: void;
  resume: void;
  replay: void;
}
