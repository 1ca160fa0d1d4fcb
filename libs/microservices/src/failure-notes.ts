import type { ArgumentsHost } from '@nestjs/common';
import { RpcContextCreator } from '@nestjs/microservices/context/rpc-context-creator.js';
import { RpcExceptionsHandler } from '@nestjs/microservices/exceptions/rpc-exceptions-handler.js';
import { KanthorQError } from '../../core/src/index.js';

/** What went wrong in one call of a handler. */
export interface FailureNotes {
  /** What was thrown, before any filter saw it. */
  thrown?: { error: unknown };
  /** Set if a guard or a pipe threw. */
  refused?: { error: unknown; by: 'guard' | 'pipe' };
  /** What an exception filter threw, or rejected with. */
  filterThrew?: { error: unknown };
}

type Step = (...args: unknown[]) => unknown;

// Fixed keys, because the ESM and CommonJS builds may share a process.
const NOTES = Symbol.for('nestjs-kanthorq.witness');
const WATCHED = Symbol.for('nestjs-kanthorq.watched');

/** Is filled in while a handler runs with this context. */
export function notesOf(context: object): FailureNotes {
  if (!(NOTES in context)) Object.defineProperty(context, NOTES, { value: {} });
  return notesIn([context]) as FailureNotes;
}

/**
 * Nest hands a transport "Internal server error" in place of what was thrown, and has no hook for the
 * original. So three of its methods are wrapped, once, before it binds the handlers. The wrappers only
 * take notes, and only for a context that asked for them.
 */
export function watchNest(): void {
  demandMethod(RpcExceptionsHandler, 'handle');
  demandMethod(RpcContextCreator, 'createGuardsFn');
  demandMethod(RpcContextCreator, 'createPipesFn');
  if (WATCHED in RpcExceptionsHandler) return;
  Object.defineProperty(RpcExceptionsHandler, WATCHED, { value: true });

  const exceptions = RpcExceptionsHandler.prototype as unknown as { handle: Step };
  const { handle } = exceptions;
  exceptions.handle = function (error, host, ...rest): unknown {
    const seen = notesIn((host as ArgumentsHost).getArgs());
    if (!seen) return handle.call(this, error, host, ...rest);
    seen.thrown = { error };
    try {
      const result = handle.call(this, error, host, ...rest);
      Promise.resolve(result).catch((failure: unknown) => (seen.filterThrew = { error: failure }));
      return result;
    } catch (failure) {
      seen.filterThrew = { error: failure };
      throw failure;
    }
  };
  watchStep('createGuardsFn', 'guard', ([args]) => args as unknown[]);
  watchStep('createPipesFn', 'pipe', (args) => args);
}

function demandMethod(owner: { name: string; prototype: object }, method: string): void {
  if (typeof Reflect.get(owner.prototype, method) === 'function') return;
  throw new KanthorQError(
    'NEST_UNSUPPORTED',
    `This version of @nestjs/microservices has no ${owner.name}.${method}, without which KanthorQServer cannot tell ` +
      'why a handler failed. Upgrade nestjs-kanthorq, or go back to the version of Nest that you had.',
  );
}

function watchStep(
  method: 'createGuardsFn' | 'createPipesFn',
  by: 'guard' | 'pipe',
  handlerArgs: (stepArgs: unknown[]) => unknown[],
): void {
  const creator = RpcContextCreator.prototype as unknown as Record<
    typeof method,
    (...args: unknown[]) => Step | null
  >;
  const create = creator[method];
  creator[method] = function (...settings): Step | null {
    const step = create.apply(this, settings);
    if (!step) return step;
    return (...args) => {
      const result = step(...args);
      const seen = notesIn(handlerArgs(args));
      if (seen) Promise.resolve(result).catch((error: unknown) => (seen.refused = { error, by }));
      return result;
    };
  };
}

/** The context is a handler's last argument. */
function notesIn(args: unknown[]): FailureNotes | undefined {
  return (args.at(-1) as Record<symbol, FailureNotes> | undefined)?.[NOTES];
}
