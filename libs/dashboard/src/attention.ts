// What needs attention, for the dashboard and the command line. It runs in the browser too.
import type {
  ConsumerInfo,
  ConsumerStats,
  ScheduleInfo,
  Stats,
  SubscriptionStats,
} from '../../core/src/index.js';
import { waitText } from './limits.js';
import { count, duration, plural, relativeTime, taskCount, type ViewName } from './wording.js';

export interface Problem {
  /** One word, which is the status of its owner if it is the worst. */
  status: string;
  /** Whether it lasts until somebody acts. The others may pass by themselves. */
  severe: boolean;
  text: string;
  /** The tasks that show it. */
  view?: ViewName;
}

export type Concern = Problem &
  (
    | { kind: 'consumer'; name: string; consumer: ConsumerStats }
    | { kind: 'projection'; name: string; projection: SubscriptionStats }
    | { kind: 'schedule'; name: string }
  );

/** Work that has been due for this long is late. */
export const LATE_AFTER = 60_000;

const UNREADABLE = {
  locked: 'Its table is locked, as by VACUUM FULL, so its tasks cannot run or be counted.',
  missing: 'Its table is missing. "kanthorq doctor" gives the repair.',
  forbidden: 'This role may not read its table.',
};

function isLate(age: number | null): age is number {
  return age !== null && age >= LATE_AFTER;
}

function tasksIn(consumer: ConsumerStats, view: 'discarded' | 'retryable'): string {
  return `${taskCount(consumer, view)} ${consumer.tasks[view] === 1 ? 'task' : 'tasks'}`;
}

export function pauseText({ pausedUntil }: ConsumerInfo, now: number): string {
  return pausedUntil ? `It is paused, and resumes ${relativeTime(pausedUntil, now)}.` : 'It is paused.';
}

/** The worst first. */
export function consumerProblems(consumer: ConsumerStats, now: number): Problem[] {
  const {
    tasks,
    oldestWaitingAge: age,
    paused,
    subscribers,
    unreadable,
    recovering,
    isolated,
    lag,
  } = consumer;
  if (unreadable) return [{ status: unreadable, severe: true, text: UNREADABLE[unreadable] }];
  const problems: Problem[] = [];
  const waited = age === null ? '' : ` The oldest event has waited ${duration(age)}.`;
  if (paused) problems.push({ status: 'paused', severe: false, text: pauseText(consumer, now) + waited });
  else if (subscribers === 0)
    problems.push({ status: 'offline', severe: isLate(age), text: `No process runs it.${waited}` });
  if (tasks.discarded > 0) {
    const text = `It has given up on ${tasksIn(consumer, 'discarded')}.`;
    problems.push({ status: 'failing', severe: true, text, view: 'discarded' });
  }
  if (!paused && subscribers > 0 && isLate(age)) {
    const details = [
      lag > 0 && `It has ${plural(lag, 'event')} to read.`,
      recovering > 0 && `${count(recovering)} of its tasks wait to be recovered.`,
      waitText(consumer),
    ];
    const text = [waited.trim(), ...details].filter(Boolean).join(' ');
    problems.push({ status: 'behind', severe: false, text, view: lag > 0 ? undefined : 'waiting' });
  }
  if (isolated > 0) {
    const text = `It runs ${plural(isolated, 'task')} one at a time, after two crashes in a row.`;
    problems.push({ status: 'crashing', severe: false, text, view: 'waiting' });
  }
  if (tasks.retryable > 0) {
    const text = `It will retry ${tasksIn(consumer, 'retryable')} that failed.`;
    problems.push({ status: 'retrying', severe: false, text, view: 'retryable' });
  }
  return problems;
}

export function projectionProblems(projection: SubscriptionStats): Problem[] {
  const { partitions, partitionerError, subscribers, oldestWaitingAge: age } = projection;
  const problems: Problem[] = [];
  const stuck = partitions.flatMap(({ partition, error }) => (error ? { partition, error } : []));
  const [first] = stuck;
  if (partitionerError)
    problems.push({
      status: 'stuck',
      severe: true,
      text: `Its partitioner fails: ${partitionerError.message}`,
    });
  else if (first) {
    const which =
      stuck.length === 1 ? `Partition ${first.partition} is` : `${count(stuck.length)} partitions are`;
    problems.push({ status: 'stuck', severe: true, text: `${which} stuck: ${first.error.message}` });
  }
  const waited = age === null ? '' : ` The oldest message has waited ${duration(age)}.`;
  if (subscribers === 0)
    problems.push({ status: 'offline', severe: isLate(age), text: `No process runs it.${waited}` });
  else if (problems.length === 0 && isLate(age))
    problems.push({ status: 'behind', severe: false, text: waited.trim() });
  return problems;
}

export function scheduleProblems({ state, error, nextAt }: ScheduleInfo, now: number): Problem[] {
  if (state === 'failing') return [{ status: 'failing', severe: true, text: `It cannot tick: ${error}` }];
  if (nextAt === undefined || !isLate(now - nextAt)) return [];
  const text = `Its tick was due ${relativeTime(nextAt, now)}, and no process has published it.`;
  return [{ status: 'overdue', severe: true, text }];
}

export function consumerStatus(consumer: ConsumerInfo | ConsumerStats): string {
  if ('tasks' in consumer) return consumerProblems(consumer, 0)[0]?.status ?? 'active';
  return consumer.paused ? 'paused' : consumer.subscribers > 0 ? 'active' : 'offline';
}

export function projectionStatus(projection: SubscriptionStats): string {
  return projectionProblems(projection)[0]?.status ?? 'active';
}

export function scheduleStatus(schedule: ScheduleInfo, now: number): string {
  return scheduleProblems(schedule, now)[0]?.status ?? schedule.state;
}

/** Everything that needs attention, the severe first. */
export function findConcerns({ consumers, subscriptions, at }: Stats, schedules: ScheduleInfo[]): Concern[] {
  const concerns: Concern[] = [
    ...subscriptions.flatMap((projection) =>
      projectionProblems(projection).map((problem): Concern => ({
        ...problem,
        kind: 'projection',
        name: projection.name,
        projection,
      })),
    ),
    ...consumers.flatMap((consumer) =>
      consumerProblems(consumer, at).map((problem): Concern => ({
        ...problem,
        kind: 'consumer',
        name: consumer.name,
        consumer,
      })),
    ),
    ...schedules.flatMap((schedule) =>
      scheduleProblems(schedule, at).map((problem): Concern => ({
        ...problem,
        kind: 'schedule',
        name: schedule.name,
      })),
    ),
  ];
  return concerns.toSorted((a, b) => Number(b.severe) - Number(a.severe));
}
