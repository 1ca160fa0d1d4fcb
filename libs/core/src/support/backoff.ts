import { aFunction, either, MAX_DURATION, milliseconds, type Rule } from './rules.js';

/** The wait before a retry: a fixed delay, or a function of the retry's number (from 1) and the error. */
export type Backoff = number | ((retry: number, error: unknown) => number);

export const aDelay: Rule = milliseconds(0, MAX_DURATION);
export const aBackoff: Rule = either(aDelay, aFunction);

const MAX_DELAY = 24 * 60 * 60 * 1000;

/** Retry n waits about n⁴ seconds, and a day at most. Jitter keeps tasks that failed together apart. */
export function defaultBackoff(retry: number): number {
  return Math.round(Math.min(retry ** 4 * 1000 * (0.9 + Math.random() * 0.2), MAX_DELAY));
}

/** A policy that throws or returns nonsense is reported, and the default one stands in. */
export function retryDelay(
  backoff: Backoff,
  retry: number,
  error: unknown,
  report: (problem: unknown) => void,
): number {
  try {
    const delay = typeof backoff === 'number' ? backoff : backoff(retry, error);
    if (typeof delay === 'number' && delay >= 0) return Math.ceil(Math.min(delay, MAX_DURATION));
    throw new RangeError(`it returned ${String(delay)} instead of a number of milliseconds`);
  } catch (problem) {
    report(problem);
    return defaultBackoff(retry);
  }
}
