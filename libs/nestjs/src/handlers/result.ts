import { isObservable, lastValueFrom } from 'rxjs';
import { isPromiseLike } from '../../../core/src/support/async.js';

/** Turns an Observable, or a promise of one, into a promise of its end. Anything else is left as it is. */
export function outcomeOf(result: unknown): unknown {
  if (isPromiseLike(result)) return Promise.resolve(result).then(outcomeOf);
  return isObservable(result) ? lastValueFrom(result, { defaultValue: undefined }) : result;
}
