import type { ArgumentsHost } from '@nestjs/common';
import { RpcContextCreator } from '@nestjs/microservices/context/rpc-context-creator.js';
import { RpcExceptionsHandler } from '@nestjs/microservices/exceptions/rpc-exceptions-handler.js';

/** What went wrong in one call of an event's handler. */
export interface Witness {
  /** What was thrown, before any filter saw it. */
  thrown?: { error: unknown };
  /** Set if a guard or a pipe threw. */
  refused?: { error: unknown; by: 'guard' | 'pipe' };
}

type Step = (...args: unknown[]) => unknown;

// Fixed keys, because the ESM and CommonJS builds may share a process.
const WITNESS = Symbol.for('nestjs-kanthorq.witness');
const WATCHED = Symbol.for('nestjs-kanthorq.watched');

/** Is filled in while a handler runs with this context. */
export function witness(context: object): Witness {
  const seen: Witness = {};
  Object.defineProperty(context, WITNESS, { value: seen });
  return seen;
}

/**
 * Nest hands a transport "Internal server error" in place of what was thrown, and has no hook for the
 * original. So three of its methods are wrapped, once, before it binds the handlers. The wrappers only
 * take notes, and only for a context that has a witness.
 */
export function watchNest(): void {
  if (WATCHED in RpcExceptionsHandler) return;
  Object.defineProperty(RpcExceptionsHandler, WATCHED, { value: true });

  const exceptions = RpcExceptionsHandler.prototype as unknown as { handle: Step };
  const { handle } = exceptions;
  exceptions.handle = function (error, host, ...rest): unknown {
    const seen = witnessIn((host as ArgumentsHost).getArgs());
    if (seen) seen.thrown = { error };
    return handle.call(this, error, host, ...rest);
  };
  watchStep('createGuardsFn', 'guard', ([args]) => args as unknown[]);
  watchStep('createPipesFn', 'pipe', (args) => args);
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
      const seen = witnessIn(handlerArgs(args));
      if (seen) Promise.resolve(result).catch((error: unknown) => (seen.refused = { error, by }));
      return result;
    };
  };
}

/** The context is a handler's last argument. */
function witnessIn(args: unknown[]): Witness | undefined {
  return (args.at(-1) as Record<symbol, Witness> | undefined)?.[WITNESS];
}
