import { AsyncResource } from 'node:async_hooks';

const root = new AsyncResource('KanthorQ');

/**
 * Runs `work` outside the caller's AsyncLocalStorage context, so that background work never inherits
 * a request's transaction or trace. Each call has a resource of its own, which contains `enterWith`.
 */
export function detached<Result>(work: () => Result): Result {
  return root.runInAsyncScope(newResource).runInAsyncScope(work);
}

function newResource(): AsyncResource {
  return new AsyncResource('KanthorQWork');
}
