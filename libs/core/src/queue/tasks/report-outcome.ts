import type { TaskCompleted } from '../../runtime/hooks.js';
import type { Engine } from '../../runtime/engine.js';
import { messageOf, quote } from '../../support/text.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { Outcome } from './settle-tasks.js';
import { TaskState } from './task.js';

export type ReportedTask = Pick<
  TaskCompleted,
  'eventId' | 'subject' | 'attemptCount' | 'waitTime' | 'runTime'
>;

/** Tells the hooks and the log of an outcome that has been stored. */
export function reportOutcome(
  { hooks, logger }: Engine,
  consumer: ConsumerRef,
  { eventId, subject, attemptCount, waitTime, runTime }: ReportedTask,
  { state, error, delay = 0, spendsRetry }: Outcome,
): void {
  const task = {
    consumer: consumer.name,
    stream: consumer.stream.name,
    eventId,
    subject,
    attemptCount,
    waitTime,
    runTime,
  };
  if (state === TaskState.Completed) return hooks.emit('completed', task);
  if (!error) return;
  const failed = `${quote(consumer.name)} failed on ${quote(eventId)} (${quote(subject)}, attempt ${attemptCount})`;
  if (state === TaskState.Discarded) {
    logger.error(`${failed} and discarded it: ${messageOf(error.message)}`);
    hooks.emit('discarded', { ...task, error });
  } else if (spendsRetry) {
    logger.warn(`${failed} and retries in ${delay} ms: ${messageOf(error.message)}`);
    hooks.emit('retried', { ...task, error, delay });
  }
}
