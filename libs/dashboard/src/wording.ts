// How the dashboard and the command line put things. It runs in the browser too, so it imports only types.
import type {
  ConsumerInfo,
  ConsumerStats,
  EventFate,
  NoTaskReason,
  SubscriptionInfo,
  Task,
  TaskError,
  TaskStateName,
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

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function taskCount({ tasks, estimated }: ConsumerStats, state: TaskStateName): string {
  if (!estimated.includes(state)) return count(tasks[state]);
  return `~${tasks[state].toLocaleString('en-US', { maximumSignificantDigits: 2 })}`;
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

export function consumerStatus({
  paused,
  subscribers,
}: Pick<ConsumerInfo, 'paused' | 'subscribers'>): 'paused' | 'active' | 'offline' {
  return paused ? 'paused' : subscribers > 0 ? 'active' : 'offline';
}

export function projectionStatus({ failing, subscribers }: SubscriptionInfo): 'stuck' | 'active' | 'offline' {
  return failing > 0 ? 'stuck' : subscribers > 0 ? 'active' : 'offline';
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
};

/** One word or two for a fate. */
export function fateName(fate: EventFate): string {
  if (fate.task) return stateName(fate.task.state);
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
    completed: `It was handled ${ended}, after ${attempts}.`,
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
