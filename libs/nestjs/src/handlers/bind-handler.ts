import { type ContextId, ContextIdFactory } from '@nestjs/core';
import { type Binding, EnhancedCall, type Target } from './enhanced-call.js';
import { findEnhancers, type Globals, instantiate, toSources } from './enhancers.js';
import { type Callback, type HostMethod, isScoped, resolveScoped } from './host.js';
import { findParameters } from './parameters.js';
import { type Abortable, outcomeOf } from './result.js';
import { type Scope, Scopes } from './scopes.js';

/** Makes the function that the engine calls with a message, or with a batch of them. */
export async function bindHandler<Item extends Abortable>(
  handler: HostMethod,
  globals: Globals,
  binding: Binding<Item>,
): Promise<(argument: Item | Item[]) => unknown> {
  const { host, method, callback } = handler;
  const { type, wrapper } = host;
  const guards = await findEnhancers('guards', host, callback, globals);
  const interceptors = await findEnhancers('interceptors', host, callback, globals);
  const filters = await findEnhancers('filters', host, callback, globals);
  const parameters = await Promise.all(
    findParameters(handler).map(async (each) => ({ ...each, pipes: await toSources(host, each.pipes) })),
  );
  const pipes = parameters.length > 0 ? await findEnhancers('pipes', host, callback, globals) : [];
  const sources = [guards, interceptors, filters, pipes, ...parameters.map((each) => each.pipes)].flat();

  if (
    !isScoped(wrapper) &&
    sources.length === 0 &&
    parameters.length === 0 &&
    (!binding.around || callback.length <= 1)
  ) {
    const instance = wrapper.instance as Record<string | symbol, Callback>;
    // The method is looked up each time, so that a test can spy on it.
    const call = (argument: Item | Item[]): unknown =>
      outcomeOf(
        (instance[method] as Callback)(binding.argumentOf ? binding.argumentOf(argument as Item) : argument),
        argument,
      );
    const { around } = binding;
    return around ? (argument) => around([argument].flat() as Item[], () => call(argument)) : call;
  }

  const makeTarget = async (contextId: ContextId): Promise<Target> => {
    const target: Target = {
      type,
      method,
      callback,
      instance: isScoped(wrapper) ? await resolveScoped(wrapper, contextId) : (wrapper.instance as object),
      guards: await instantiate(guards, contextId),
      interceptors: await instantiate(interceptors, contextId),
      pipes: await instantiate(pipes, contextId),
      filters: await instantiate(filters, contextId),
      parameters: [],
    };
    for (const each of parameters)
      target.parameters.push({ ...each, pipes: await instantiate(each.pipes, contextId) });
    return target;
  };
  const run = (target: Target, argument: Item | Item[]): Promise<unknown> =>
    new EnhancedCall(target, binding).run([argument].flat() as Item[]);
  if (!isScoped(wrapper) && !sources.some((source) => 'make' in source)) {
    const shared = await makeTarget(ContextIdFactory.create());
    return (argument) => run(shared, argument);
  }

  const scopes = new Scopes<Item>(handler, globals.logger);
  const runScoped = async ({ contextId, messages }: Scope<Item>): Promise<unknown> => {
    const argument = binding.reject ? messages : (messages[0] as Item);
    scopes.enter(contextId, argument);
    return run(await makeTarget(contextId), argument);
  };
  return async (argument) => {
    const parts = scopes.divide([argument].flat() as Item[]);
    if (parts.length === 1) return runScoped(parts[0] as Scope<Item>);
    // One tenant's part of a batch fails alone.
    for (const part of parts) {
      await runScoped(part).catch((error: unknown) =>
        Promise.allSettled(part.messages.map(async (message) => binding.reject?.(message, error))),
      );
    }
    return undefined;
  };
}
