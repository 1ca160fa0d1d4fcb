import type { MessageHandler } from '@nestjs/microservices';
import {
  catchError,
  finalize,
  fromEvent,
  isObservable,
  map,
  mergeMap,
  Observable,
  of,
  takeUntil,
  tap,
  throwError,
} from 'rxjs';
import { DiscardError, type KanthorQLogger } from '../../core/src/index.js';
import { messageOf, quote } from '../../core/src/internal.js';
import { notesOf } from './failure-notes.js';
import type { KanthorQContext } from './kanthorq.context.js';

/** Runs a handler when subscribed to, and unsubscribes from its result when the context's signal aborts. */
export type Invoke = (
  handler: MessageHandler,
  data: unknown,
  context: KanthorQContext,
) => Observable<unknown>;

/** Where instrumentation wraps a handler's call. */
export interface ProcessingHooks {
  start(context: KanthorQContext, call: () => Promise<void>): unknown;
  end(context: KanthorQContext): void;
}

/** Nest's `handleEvent` resolves whatever the handler does, so it cannot tell an ack from a retry. */
export function invoker(hooks: ProcessingHooks, logger: KanthorQLogger): Invoke {
  return (handler, data, context) => {
    const notes = notesOf(context);
    let returned = false;
    const called = new Observable<unknown>((observer) => {
      const call = async (): Promise<void> => {
        try {
          observer.next(await handler(data, context));
          observer.complete();
        } catch (error) {
          observer.error(error);
        }
      };
      Promise.resolve(hooks.start(context, call)).catch((error: unknown) => observer.error(error));
    });
    return called.pipe(
      tap(() => (returned = true)),
      mergeMap((result) => (isObservable(result) ? untilAborted(result, context.getSignal()) : of(result))),
      catchError((error: unknown) => {
        const fromFilter = notes.filterThrew !== undefined && notes.filterThrew.error === error;
        // What a filter returns is meant for the caller. What it throws may hold anything, such as SQL.
        if ((returned && !fromFilter) || (context.isEvent() && error instanceof DiscardError)) throw error;
        const handling =
          notes.thrown && notes.thrown.error !== error
            ? ` It was handling: ${messageOf(notes.thrown.error)}`
            : '';
        logger.error(
          `${fromFilter ? 'An exception filter' : 'A processing hook'} threw for ${quote(context.getSubject())}: ${messageOf(error)}.${handling}`,
        );
        return throwError(() =>
          context.isEvent() ? error : { status: 'error', message: 'Internal server error' },
        );
      }),
      finalize(() => hooks.end(context)),
    );
  };
}

function untilAborted(source: Observable<unknown>, signal: AbortSignal): Observable<unknown> {
  signal.throwIfAborted();
  return source.pipe(takeUntil(fromEvent(signal, 'abort').pipe(map(() => signal.throwIfAborted()))));
}
