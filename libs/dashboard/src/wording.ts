// How the dashboard and the command line put things. It runs in the browser too, so it imports only types.
import type {
  ConsumerStats,
  EventFate,
  NoTaskReason,
  ScheduleInfo,
  SubscriptionInfo,
  Task,
  TaskError,
  TaskStateName,
  TaskSummary,
} from '../../core/src/index.js';

export const STATE_NUMBERS: Record<TaskStateName, number> = {
  available: 1,
  running: 2,
  retryable: 102,
  discarded: -102,
  cancelled: -101,
  completed: 101,
};

export const STATE_NAMES = Object.keys(STATE_NUMBERS) as TaskStateName[];

export function stateName(state: number): TaskStateName {
  return STATE_NAMES.find((name) => STATE_NUMBERS[name] === state) as TaskStateName;
}

/** The available tasks are shown in two parts: those that are due, and those that are not. */
export type ViewName = Exclude<TaskStateName, 'available'> | 'waiting' | 'scheduled';

export const VIEW_NAMES: ViewName[] = [
  'waiting',
  'scheduled',
  'running',
  'retryable',
  'discarded',
  'cancelled',
  'completed',
];

/** What selects the tasks of a view, in a list or in a change. */
export function viewFilter(view: ViewName | 'available' | undefined): {
  state?: number;
  scheduled?: boolean;
} {
  if (view === 'waiting' || view === 'scheduled')
    return { state: STATE_NUMBERS.available, scheduled: view === 'scheduled' };
  return { state: view && STATE_NUMBERS[view] };
}

/** What the time of a listed task means. */
export function timeHeading(view: ViewName | 'available' | undefined): string {
  const headings = {
    available: 'Due',
    waiting: 'Due',
    scheduled: 'Due',
    running: 'Started',
    retryable: 'Next attempt',
    discarded: 'Discarded',
    cancelled: 'Cancelled',
    completed: 'Received',
  };
  return headings[view ?? 'completed'];
}

export function taskStatus(
  task: Pick<Task, 'state' | 'scheduleAt' | 'superseded'> &
    Partial<Pick<TaskSummary, 'scheduled' | 'recovering'>>,
  now: number,
): string {
  const state = stateName(task.state);
  if (task.recovering) return 'recovering';
  if (task.superseded) return 'superseded';
  if (state !== 'available') return state;
  return (task.scheduled ?? task.scheduleAt >= now + 1000) ? 'scheduled' : 'waiting';
}

/** One line of JSON, or undefined if there is none. */
export function progressText({ progress }: Pick<Task, 'progress'>): string | undefined {
  return progress === undefined
    ? undefined
    : typeof progress === 'string'
      ? progress
      : JSON.stringify(progress);
}

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function tasksInView({ tasks, scheduled }: ConsumerStats, view: ViewName): number {
  return view === 'waiting' ? tasks.available - scheduled : view === 'scheduled' ? scheduled : tasks[view];
}

export function taskCount(consumer: ConsumerStats, view: ViewName): string {
  if (consumer.unreadable) return '?';
  const value = tasksInView(consumer, view);
  const state = view === 'waiting' || view === 'scheduled' ? 'available' : view;
  if (value === 0 || !consumer.estimated.includes(state)) return count(value);
  return `~${value.toLocaleString('en-US', { maximumSignificantDigits: 2 })}`;
}

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function duration(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => milliseconds >= 2 * length) ?? ['s', 1000];
  return milliseconds < 1000
    ? `${Math.round(milliseconds)} ms`
    : `${count(Math.round(milliseconds / size))} ${unit}`;
}

export function relativeTime(time: number, now: number): string {
  if (Math.abs(time - now) < 1000) return 'just now';
  return time > now ? `in ${duration(time - now)}` : `${duration(now - time)} ago`;
}

/** A setting, which must not be rounded. */
export function exactDuration(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => milliseconds % length === 0) ?? ['ms', 1];
  return `${count(milliseconds / size)} ${unit}`;
}

/** When a schedule ticks. */
export function scheduleRule({ cron, every = 0, timeZone }: ScheduleInfo): string {
  return cron === undefined ? `every ${exactDuration(every)}` : `${cron} (${timeZone})`;
}

export function projectionLag({ lag, estimated }: SubscriptionInfo): string {
  return `${estimated ? '~' : ''}${count(lag)}`;
}

/** Most stacks begin with their message. */
export function errorText({ message, stack }: Omit<TaskError, 'at'>): string {
  return stack.includes(message) ? stack : `${message}\n${stack}`.trimEnd();
}

const NO_TASK: Record<NoTaskReason, string> = {
  'not-reached': 'The consumer has not reached it yet.',
  paused: 'The consumer has not reached it yet.',
  'filtered-out': "The consumer's filter did not match its subject.",
  'before-start': "It came before the consumer's start point. A replay would deliver it.",
  'cleaned-up': 'Its task has been cleaned up, which happens to completed tasks after keepCompleted.',
  unreadable: "The consumer's table is locked, missing or closed to this role.",
};

/** Of an event that is stored, but has no fates. */
export const NO_POSITION =
  'It has no position in the log, so no consumer will get it. "kanthorq doctor --repair" delivers it.';

/** One word or two for a fate. */
export function fateName(fate: EventFate, now: number): string {
  if (fate.task) return taskStatus(fate.task, now);
  return fate.reason.replace('-', ' ');
}

/** A fate in sentences, with whatever holds the event up. */
export function explainFate(fate: EventFate, now: number): string {
  const { task, reason, distance } = fate;
  const sentences = [task ? explainTask(task, now) : NO_TASK[reason]];
  const unread = reason === 'not-reached' || reason === 'paused';
  if (unread && distance > 1) sentences.push(`It has ${plural(distance - 1, 'event')} to pass first.`);
  if (task && distance > 0) sentences.push('A replay has yet to come by it again.');
  if (unread || (task && task.finalizedAt === undefined)) {
    if (fate.paused) sentences.push('The consumer is paused.');
    else if (fate.subscribers === 0) sentences.push('No subscriber is running.');
  }
  return sentences.join(' ');
}

export function explainTask(task: Task, now: number): string {
  const attempts = plural(task.attemptCount, 'attempt');
  const ago = (time = task.updatedAt): string => relativeTime(Math.min(time, now), now);
  const ended = ago(task.finalizedAt);
  const due = task.scheduleAt >= now + 1000 ? relativeTime(task.scheduleAt, now) : 'now';
  const blocks =
    task.keyTurn === 'holds' ? ' Later events of its key wait until it is retried or skipped.' : '';
  const sentences: Record<TaskStateName, string> = {
    available: task.keyTurn === 'waits' ? 'It waits for an earlier event of its key.' : `It is due ${due}.`,
    running: `Attempt ${task.attemptCount} began ${ago(task.attemptedAt)}.`,
    retryable: `Attempt ${task.attemptCount} failed, and the next is due ${due}.`,
    discarded: `It was given up ${ended}, after ${attempts}.${blocks}`,
    cancelled: `It was cancelled ${ended}.${blocks}`,
    completed: task.superseded
      ? `A later event of its key took its place ${ended}.`
      : `It was handled ${ended}, after ${attempts}.`,
  };
  return sentences[stateName(task.state)];
}

/** Indents JSON without parsing it, so that large numbers stay exact and a text that was cut short still works. */
export function indentJson(json: string): string {
  let result = '';
  let depth = 0;
  let quoted = false;
  const newLine = (): string => `\n${'  '.repeat(Math.max(0, Math.min(depth, 40)))}`;
  for (let index = 0; index < json.length; index++) {
    const character = json.charAt(index);
    if (quoted || character === '"') {
      result += character === '\\' ? character + json.charAt(++index) : character;
      if (character === '"') quoted = !quoted;
    } else if (json.startsWith('{}', index) || json.startsWith('[]', index)) {
      result += character + json.charAt(++index);
    } else if ('{[,'.includes(character)) {
      if (character !== ',') depth++;
      result += character + newLine();
    } else if ('}]'.includes(character)) {
      depth--;
      result += newLine() + character;
    } else if (character.trim()) result += character === ':' ? ': ' : character;
  }
  return result;
}
