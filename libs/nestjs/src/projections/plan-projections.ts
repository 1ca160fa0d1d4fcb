import { KanthorQError, MessageHandlerRegister, type MessageSerializer } from '../../../core/src/index.js';
import {
  aBoolean,
  AGGREGATED_STREAM_RULES,
  aName,
  checkOptions,
  quote,
  type Rule,
  SUBSCRIPTION_RULES,
} from '../../../core/src/internal.js';
import { type Host, type HostMethod, markedMethods } from '../handlers/host.js';
import type { Instance } from '../instance.js';
import type { Instances } from '../instances.js';
import {
  ON_MESSAGE,
  type OnMessageMark,
  PROJECTION,
  type ProjectionOptions,
} from './projection.decorators.js';

/** One `@Projection`, checked. */
export interface ProjectionPlan {
  host: Host;
  instance: Instance;
  options: ProjectionOptions<unknown>;
  serializer: MessageSerializer<unknown> | undefined;
  handlers: (HostMethod & { value: OnMessageMark })[];
  /** The options of all of the app's projections of the same store. */
  siblings: ProjectionOptions<unknown>[];
}

const { handlers: _, ...subscriptionRules } = SUBSCRIPTION_RULES;
const PROJECTION_RULES: Record<keyof ProjectionOptions, Rule> = {
  store: aName,
  ...AGGREGATED_STREAM_RULES,
  ...subscriptionRules,
  aggregatedStream: aName,
  transactional: aBoolean,
  instance: aName,
};

/** Finds every `@Projection`, and refuses the mistakes that can be seen without a database. */
export function planProjections(hosts: Host[], instances: Instances): ProjectionPlan[] {
  const plans = new Map<string, Omit<ProjectionPlan, 'siblings'>>();
  for (const host of hosts) {
    const found = plan(host, instances);
    if (!found) continue;
    const { store, name, aggregatedStream = name } = found.options;
    const key = JSON.stringify([found.instance.name, store, aggregatedStream, name]);
    const other = plans.get(key)?.host;
    if (other) {
      throw new KanthorQError(
        'DUPLICATE_HANDLER',
        `${other.type.name} (in ${other.module.name}) and ${host.type.name} (in ${host.module.name}) are both the projection ` +
          `${quote(name)}, so each would get only some of its messages. Give each its own "name", and provide it in one module.`,
      );
    }
    plans.set(key, found);
  }
  const all = [...plans.values()];
  return all.map((each) => ({
    ...each,
    siblings: all
      .filter(({ instance, options }) => instance === each.instance && options.store === each.options.store)
      .map(({ options }) => options),
  }));
}

function plan(host: Host, instances: Instances): Omit<ProjectionPlan, 'siblings'> | undefined {
  const handlers = markedMethods<OnMessageMark>(host, ON_MESSAGE);
  const [first] = handlers;
  if (!Reflect.hasMetadata(PROJECTION, host.type)) {
    if (!first) return undefined;
    throw new KanthorQError(
      'INVALID_HANDLER',
      `${first.label} has @OnMessage, but its class has no @Projection. Add that, or use @Subscribe.`,
    );
  }
  const owner = `@Projection on ${host.type.name}`;
  const options = Reflect.getMetadata(PROJECTION, host.type) as ProjectionOptions<unknown>;
  checkOptions(owner, options, PROJECTION_RULES, ['store', 'name', 'streamWildcards']);
  if (!first) {
    throw new KanthorQError(
      'INVALID_HANDLER',
      `${owner} has no @OnMessage method, so it would pass over every message. Add one.`,
    );
  }
  const instance = instances.get(owner, options.instance);
  const serializer = instance.serializerOf(options.store);

  // The register knows what a handler may be, and which ones overlap.
  const trial = new MessageHandlerRegister<unknown>();
  for (const { label, value } of handlers) {
    try {
      trial.on(value.type, () => {}, value.options);
      if (serializer) trial.checkAgainst(serializer);
    } catch (error) {
      throw blame(`@OnMessage on ${label}`, error);
    }
    const type = [value.type].flat().find((each) => typeof each === 'function');
    if (!type || serializer) continue;
    throw new KanthorQError(
      'INVALID_HANDLER',
      `@OnMessage on ${label} names the class ${type.name}, but the store ${quote(options.store)} has no serializer ` +
        'to restore classes. Give it one in KanthorQModule.forFeature, or name the type as a string.',
    );
  }
  return { host, instance, options, serializer, handlers };
}

/** Says whose mistake an error of the engine is. */
export function blame(owner: string, error: unknown): unknown {
  if (!(error instanceof KanthorQError)) return error;
  return new KanthorQError(error.code, `${owner}: ${error.message}`, { cause: error });
}
