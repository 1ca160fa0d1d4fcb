import {
  forkJoin,
  fromEvent,
  isObservable,
  lastValueFrom,
  type Observable,
  of,
  take,
  takeUntil,
  tap,
} from 'rxjs';
import { isPromiseLike } from '../../../core/src/internal.js';

export interface Abortable {
  readonly signal: AbortSignal;
}

/**
 * Turns an Observable, or a promise of one, into a promise of its end. Anything else is left as it is.
 * The Observable is unsubscribed from once the signals of all `messages` have aborted.
 */
export function outcomeOf(result: unknown, messages?: Abortable | Abortable[]): unknown {
  if (isPromiseLike(result)) return Promise.resolve(result).then((value) => outcomeOf(value, messages));
  if (!isObservable(result)) return result;
  const source = messages ? result.pipe(takeUntil(failWhenAborted([messages].flat()))) : result;
  return lastValueFrom(source, { defaultValue: undefined });
}

function failWhenAborted(messages: Abortable[]): Observable<unknown> {
  const aborts = messages.map(({ signal }) =>
    signal.aborted ? of(null) : fromEvent(signal, 'abort').pipe(take(1)),
  );
  return forkJoin(aborts).pipe(tap(() => messages[0]?.signal.throwIfAborted()));
}
