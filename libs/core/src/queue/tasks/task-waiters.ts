import { hasCode, closedError } from '../../database/connections/failures.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import type { Engine, Waiter } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { deferred, type Deferred } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { Loop } from '../../support/loop.js';
import { perOwner } from '../../support/per-owner.js';
import { quote } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { consumerNotFound, findConsumer, type RegisteredConsumer } from '../consumers/consumer-registry.js';
import { EVENT_DELETED, inBatches } from './change-tasks.js';
import { findEvents, type FoundEvent, readTasks } from './read-tasks.js';
import { type Task, TaskState } from './task.js';

export interface WaitForTaskOptions {
  /** Default: no limit. The task itself goes on. */
  timeout?: number;
  signal?: AbortSignal;
}

/** How long workers go on announcing outcomes after the last sign of a waiter. */
const INTEREST = 30_000;
/** A busy consumer announces all the time, so its waiters look no more often than this. */
const LOOK_PAUSE = 10;

/** Asked after an outcome has committed, while a waiter looks after its interest has. So one sees the other. */
export function isAwaited(consumer: ConsumerRef): Sql {
  return sql`EXISTS (SELECT FROM ${consumer.own('awaited_consumers')} AND expires_at > ${now})`;
}

const waitersOf = perOwner((_: Engine) => new Map<number, TaskWaiters>());

export async function waitForTask(
  engine: Engine,
  consumer: RegisteredConsumer,
  eventId: string,
  { timeout, signal }: WaitForTaskOptions,
): Promise<Task> {
  signal?.throwIfAborted();
  const all = waitersOf(engine);
  const waiters = all.get(consumer.ref.number) ?? new TaskWaiters(engine, consumer.ref);
  all.set(consumer.ref.number, waiters);

  const wait = { eventId, ...deferred<Task>() };
  const abort = (): void => wait.reject(signal?.reason);
  const giveUp = (): void =>
    wait.reject(
      new KanthorQError(
        'WAIT_TIMEOUT',
        `The task of ${quote(consumer.ref.name)} for ${quote(eventId)} did not end within ${timeout} ms. It goes on: wait again, or cancel it.`,
      ),
    );
  const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
  signal?.addEventListener('abort', abort);
  waiters.add(wait);
  try {
    return await wait.promise;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
    if (waiters.remove(wait)) all.delete(consumer.ref.number);
  }
}

type Wait = Deferred<Task> & { eventId: string; event?: FoundEvent };

/** The task of an event that was deleted before the consumer reached it. */
function deletedUnread({ id, subject, created_at: createdAt }: FoundEvent): Task {
  const at = Date.now();
  return {
    eventId: id,
    subject,
    state: TaskState.Cancelled,
    attemptCount: 0,
    retryCount: 0,
    errors: [{ at, message: EVENT_DELETED, stack: '' }],
    scheduleAt: createdAt,
    attemptedAt: undefined,
    finalizedAt: at,
    createdAt,
    updatedAt: at,
    keyTurn: undefined,
  };
}

/** All who wait for one consumer's tasks in this process. One query serves them all. */
class TaskWaiters implements Waiter {
  private readonly waits = new Set<Wait>();
  private readonly loop: Loop;
  private readonly cleanups: (() => void)[];
  private announcedAt = -Infinity;
  /** Whether to ask, too, if a missing task will ever come. */
  private doubting = true;

  constructor(
    private readonly engine: Engine,
    private readonly consumer: ConsumerRef,
  ) {
    const { wakeups, poller } = engine;
    const doubt = (): void => {
      this.doubting = true;
      this.loop.wake();
    };
    this.loop = new Loop(`Waiting for tasks of ${quote(consumer.name)}`, engine.logger, () => this.look());
    this.cleanups = [
      engine.addWaiter(this),
      wakeups.on(topics.ended(consumer), () => this.loop.wake()),
      wakeups.on(topics.control(consumer), doubt),
      poller.watch({ answer: doubt }),
    ];
  }

  add(wait: Wait): void {
    this.waits.add(wait);
    this.doubting = true;
    this.loop.start();
    this.loop.wake();
  }

  /** Returns whether it was the last. */
  remove(wait: Wait): boolean {
    this.waits.delete(wait);
    if (this.waits.size > 0) return false;
    for (const cleanup of this.cleanups) cleanup();
    void this.loop.stop();
    return true;
  }

  abandon(error: Error = closedError()): void {
    for (const wait of this.waits) wait.reject(error);
  }

  private async look(): Promise<number> {
    const { engine, consumer } = this;
    try {
      await this.showInterest();
      const ids = [...new Set([...this.waits].map(({ eventId }) => eventId))];
      const tasks = new Map<string, Task>();
      for (const task of await readTasks(engine, consumer, ids, { current: true }))
        tasks.set(task.eventId, task);
      for (const wait of this.waits) {
        const task = tasks.get(wait.eventId);
        if (task?.finalizedAt !== undefined) wait.resolve(task);
      }
      if (this.doubting) await this.endHopeless(ids.filter((id) => !tasks.has(id)));
    } catch (error) {
      if (hasCode(error, 'DATABASE_ERROR') && !(await this.find())) return Infinity;
      throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, LOOK_PAUSE));
    return INTEREST / 3;
  }

  private async showInterest(): Promise<void> {
    const time = performance.now();
    if (time - this.announcedAt < INTEREST / 3) return;
    await this.engine.db.query(
      sql`
        INSERT INTO ${this.consumer.shared('awaited_consumers')} VALUES (${this.consumer.id}, ${now} + ${raw(INTEREST)})
        ON CONFLICT (consumer_number) DO UPDATE SET expires_at = excluded.expires_at`,
      { repeatable: true },
    );
    this.announcedAt = time;
  }

  private async endHopeless(ids: string[]): Promise<void> {
    this.doubting = false;
    const consumer = ids.length > 0 ? await this.find() : undefined;
    if (!consumer) return;
    const events = new Map(ids.map((id): [string, FoundEvent | undefined] => [id, undefined]));
    for (const batch of inBatches(ids))
      for (const event of await findEvents(this.engine, consumer, batch)) events.set(event.id, event);
    for (const wait of this.waits) {
      if (!events.has(wait.eventId)) continue;
      const event = events.get(wait.eventId);
      if (event?.passed_over) wait.reject(this.noTask(wait.eventId));
      else if (wait.event && !event) wait.resolve(deletedUnread(wait.event));
      wait.event = event;
    }
  }

  private async find(): Promise<RegisteredConsumer | undefined> {
    const found = await findConsumer(this.engine, this.consumer.name);
    if (found?.ref.number === this.consumer.number) return found;
    this.abandon(consumerNotFound(this.consumer.name));
    return undefined;
  }

  private noTask(eventId: string): KanthorQError {
    return new KanthorQError(
      'TASK_NOT_FOUND',
      `${quote(this.consumer.name)} has no task for ${quote(eventId)}, and will make none: the event is outside its filter ` +
        'or before its start, or the task has been cleaned up. Check the consumer, or raise its "keepCompleted".',
    );
  }
}
