import { KanthorQError } from '../../../core/src/errors.js';
import { someFilters } from '../../../core/src/events/subject.js';
import {
  resolveSubscriberSettings,
  type SubscribeOptions,
  type SubscriberSettings,
} from '../../../core/src/subscribers/subscribe-options.js';
import { check } from '../../../core/src/support/rules.js';
import { quote } from '../../../core/src/support/text.js';
import { type Host, type HostMethod, markedMethods } from '../handlers/host.js';
import type { Instance } from '../instance.js';
import type { Instances } from '../instances.js';
import { findAppName } from './app-name.js';
import { deriveConsumerName, snakeCase } from './consumer-name.js';
import { checkDecoratorOptions, type SubscribeDecoratorOptions } from './consumer-options.js';
import { SUBSCRIBE, type SubscribeMark } from './subscribe.decorator.js';

/** One `@Subscribe`, with its options merged and checked. */
export interface ConsumerPlan {
  handler: HostMethod;
  instance: Instance;
  options: SubscribeOptions;
  settings: SubscriberSettings;
  transactional: boolean;
  /** False if the module's options leave it to other processes. */
  runs: boolean;
}

/** Finds every `@Subscribe`, and refuses the mistakes that can be seen without a database. */
export function planConsumers(hosts: Host[], instances: Instances): ConsumerPlan[] {
  const handlers = hosts.flatMap((host) => markedMethods<SubscribeMark>(host, SUBSCRIBE));
  const app = handlers.length > 0 ? findAppName() : undefined;
  const plans = handlers.map((handler) => plan(handler, handler.value, instances, app));
  for (const [index, later] of plans.entries())
    for (const earlier of plans.slice(0, index)) checkSharing(earlier, later);
  return plans;
}

function plan(
  handler: HostMethod,
  { subjects, options: stated }: SubscribeMark,
  instances: Instances,
  app: string | undefined,
): ConsumerPlan {
  const owner = `@Subscribe on ${handler.label}`;
  check(`The filter of ${owner}`, subjects, someFilters);
  checkDecoratorOptions(owner, stated);
  const instance = instances.get(owner, stated.instance);
  const { defaults = {}, consumers = {}, consumerPrefix = '', subscribe = true } = instance.options;

  const consumer =
    stated.consumer ?? deriveConsumerName(consumerPrefix, handler.host.type.name, handler.method);
  const overrides = Object.hasOwn(consumers, consumer) ? consumers[consumer] : undefined;
  const { transactional = false, instance: _, ...merged } = merge(defaults, stated, overrides || {});
  const origin = stated.consumer === undefined ? { prefix: snakeCase(consumerPrefix), app } : undefined;
  const options = { ...merged, consumer, subjects, origin, autoStart: false };
  return {
    handler,
    instance,
    options,
    settings: resolveSubscriberSettings(options, owner),
    transactional,
    runs: subscribe && overrides !== false,
  };
}

/** Later layers win, except where they say `undefined`. */
function merge(...layers: SubscribeDecoratorOptions[]): SubscribeDecoratorOptions {
  return Object.fromEntries(layers.flatMap(Object.entries).filter(([, value]) => value !== undefined));
}

/** Two handlers may share a consumer only by dividing its roles. */
function checkSharing(first: ConsumerPlan, second: ConsumerPlan): void {
  const { consumer, stream, roles } = first.settings;
  if (first.instance !== second.instance || consumer !== second.settings.consumer) return;
  const [a, b] = [first, second].map(({ handler }) => `${handler.label} (in ${handler.host.module.name})`);
  const role = roles.find((each) => second.settings.roles.includes(each));
  if (role) {
    throw new KanthorQError(
      'DUPLICATE_HANDLER',
      `${a} and ${b} both claim the ${role} role of the consumer ${quote(consumer)}, so each would get only some of its events. ` +
        wayOut(first.handler, second.handler),
    );
  }
  if (stream === second.settings.stream) return;
  throw new KanthorQError(
    'CONSUMER_STREAM_CHANGED',
    `${a} and ${b} share the consumer ${quote(consumer)}, but name different streams. Give both the same "stream".`,
  );
}

function wayOut(a: HostMethod, b: HostMethod): string {
  if (a.host === b.host && a.method === b.method)
    return 'The method has @Subscribe twice: list its filters in one, or give each its own "consumer" name.';
  return a.host !== b.host && a.host.type === b.host.type
    ? 'The class is provided twice: provide it in one module, and export it from there.'
    : 'Give each its own "consumer" name, or divide the "roles" between them.';
}
