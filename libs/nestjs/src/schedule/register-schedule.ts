import { type KanthorQ, type Subscriber, TaskState } from '../../../core/src/index.js';
import {
  CONSUMER_DEFAULTS,
  engineOf,
  isWaiting,
  quote,
  type SubscriberSettings,
} from '../../../core/src/internal.js';
import type { Startable } from '../handlers/registration.js';
import { type SchedulePlan, TICK_SUBJECT } from './plan-schedule.js';

/** With this many runs snoozed or waiting for their retries, a schedule adds no more. */
const MAX_WAITING_RUNS = 100;

/** Joins a schedule to the consumer that handles its ticks. */
export async function registerSchedule(
  q: KanthorQ,
  plan: SchedulePlan,
  { consumer, stream, stated }: SubscriberSettings,
  subscriber: Subscriber,
): Promise<Startable> {
  const { name = consumer, timing } = plan;
  await q.stream(stream).setRetention({ maxAge: stated.keepCompleted ?? CONSUMER_DEFAULTS.keepCompleted });
  const declared = await q.declareSchedule({
    name,
    consumer,
    schedule: { ...timing, stream, event: { subject: TICK_SUBJECT, body: null, key: name } },
    isBehind: (lastEventId) => isBehind(q, consumer, lastEventId),
  });
  return {
    start() {
      subscriber.start();
      return declared.start();
    },
    withdraw: () => declared.stop(),
  };
}

async function isBehind(q: KanthorQ, consumer: string, lastEventId: string): Promise<boolean> {
  const tasks = q.tasks(consumer);
  // A snoozed run waits too, but it has had its start.
  if ((await isWaiting(engineOf(q), consumer, lastEventId)) && !(await tasks.get(lastEventId))?.attemptCount)
    return true;
  const waiting = await Promise.all(
    [TaskState.Available, TaskState.Retryable].map((state) => tasks.list({ state, limit: MAX_WAITING_RUNS })),
  );
  return waiting.flat().length >= MAX_WAITING_RUNS;
}

export function describeSchedule({ name, timing }: SchedulePlan, consumer: string): string {
  const { cron, every, timeZone = 'UTC' } = timing;
  const when = cron === undefined ? `every ${every} ms` : `at ${quote(cron)} in ${timeZone}`;
  return `runs ${when} as ${quote(name ?? consumer)}`;
}
