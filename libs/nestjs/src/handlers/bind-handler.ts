import { type ContextId, ContextIdFactory } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import { type Binding, EnhancedCall, type Target } from './enhanced-call.js';
import { findEnhancers, type Globals, instantiate, toSources } from './enhancers.js';
import { type Callback, type HostMethod, isScoped, moduleRefOf, resolveScoped } from './host.js';
import { findParameters } from './parameters.js';
import { type Abortable, outcomeOf } from './result.js';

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

  if (!isScoped(wrapper) && sources.length === 0 && parameters.length === 0 && !binding.around) {
    const instance = wrapper.instance as Record<string | symbol, Callback>;
    // The method is looked up each time, so that a test can spy on it.
    return (argument) =>
      outcomeOf(
        (instance[method] as Callback)(binding.argumentOf ? binding.argumentOf(argument as Item) : argument),
        argument,
      );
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
  const scoped = isScoped(wrapper) || sources.some((source) => 'make' in source);
  const shared = scoped ? undefined : await makeTarget(ContextIdFactory.create());

  return async (argument) => {
    let target = shared;
    if (!target) {
      const contextId = ContextIdFactory.create();
      // This is where ContextIdFactory.getByRequest looks.
      Object.defineProperty(argument, REQUEST_CONTEXT_ID, { value: contextId });
      moduleRefOf(host.module).registerRequestByContextId(argument, contextId);
      target = await makeTarget(contextId);
    }
    await new EnhancedCall(target, binding).run(binding.reject ? (argument as Item[]) : [argument as Item]);
  };
}
