import { KanthorQError, type SubscribeOptions } from '../../../core/src/index.js';
import {
  check,
  checkOptions,
  quote,
  resolveSubscriberSettings,
  someFilters,
  type SubscriberSettings,
} from '../../../core/src/internal.js';
import { type Host, type HostMethod, markedMethods } from '../handlers/host.js';
import type { Instance } from '../instance.js';
import type { Instances } from '../instances.js';
import {
  defaultsForSchedules,
  fixedOptions,
  readSchedule,
  refuseFixedOptions,
  type SchedulePlan,
  TICK_SUBJECT,
} from '../schedule/plan-schedule.js';
import { SCHEDULE, type ScheduleMark } from '../schedule/schedule.decorator.js';
import type { AppIdentity } from './app-identity.js';
import { deriveConsumerName, snakeCase } from './consumer-name.js';
import { DECORATOR_RULES, type SubscribeDecoratorOptions, compatibleDefaults } from './consumer-options.js';
import { SUBSCRIBE, type SubscribeMark } from './subscribe.decorator.js';

/** One `@Subscribe` or `@Schedule`, with its options merged and checked. */
export interface ConsumerPlan {
  handler: HostMethod;
  instance: Instance;
  options: SubscribeOptions;
  settings: SubscriberSettings;
  transactional: boolean;
  schedule: SchedulePlan | undefined;
  /** False if the module's options leave it to other processes. */
  runs: boolean;
}

/** What one decorator says, once it is checked. */
interface Declared {
  handler: HostMethod;
  /** The decorator and its place, for errors. */
  owner: string;
  subjects: SubscribeMark['subjects'];
  stated: SubscribeDecoratorOptions;
  schedule?: SchedulePlan;
}

/** Finds every `@Subscribe` and `@Schedule`, and refuses the mistakes that can be seen without a database. */
export function planConsumers(hosts: Host[], instances: Instances, app: AppIdentity): ConsumerPlan[] {
  const plans = hosts.flatMap(declaredBy).map((declared) => plan(declared, instances, app));
  for (const [index, later] of plans.entries()) {
    for (const earlier of plans.slice(0, index)) {
      checkScheduleNames(earlier, later);
      checkSharing(earlier, later);
    }
  }
  return plans;
}

function declaredBy(host: Host): Declared[] {
  const subscriptions = markedMethods<SubscribeMark>(host, SUBSCRIBE).map((handler) => {
    const owner = `@Subscribe on ${handler.label}`;
    const { subjects, options } = handler.value;
    check(`The filter of ${owner}`, subjects, someFilters);
    checkOptions(owner, options, DECORATOR_RULES);
    return { handler, owner, subjects, stated: options };
  });
  const schedules = markedMethods<ScheduleMark>(host, SCHEDULE).map((handler) => {
    const owner = `@Schedule on ${handler.label}`;
    return { handler, owner, subjects: TICK_SUBJECT, ...readSchedule(owner, handler.value) };
  });
  return [...subscriptions, ...schedules];
}

function plan(
  { handler, owner, subjects, stated, schedule }: Declared,
  instances: Instances,
  app: AppIdentity,
): ConsumerPlan {
  const instance = instances.get(owner, stated.instance);
  const { defaults = {}, consumers = {}, consumerPrefix = '', subscribe = true } = instance.options;

  const consumer =
    stated.consumer ?? deriveConsumerName(consumerPrefix, handler.host.type.name, handler.method);
  const overrides = Object.hasOwn(consumers, consumer) ? consumers[consumer] : undefined;
  if (schedule && overrides)
    refuseFixedOptions(`consumers[${quote(consumer)}], which is for ${owner},`, overrides);
  const own = merge(stated, overrides || {}, schedule ? fixedOptions(consumer) : {});
  const usual = compatibleDefaults(schedule ? defaultsForSchedules(defaults) : defaults, own);
  const { transactional = false, instance: _, ...merged } = merge(usual, own);
  const origin = stated.consumer === undefined ? { prefix: snakeCase(consumerPrefix), ...app } : undefined;
  const options = { ...merged, consumer, subjects, origin, autoStart: false };
  return {
    handler,
    instance,
    options,
    settings: resolveSubscriberSettings(options, owner),
    transactional,
    schedule,
    runs: subscribe && overrides !== false,
  };
}

/** Later layers win, except where they say `undefined`. */
function merge(...layers: SubscribeDecoratorOptions[]): SubscribeDecoratorOptions {
  return Object.fromEntries(layers.flatMap(Object.entries).filter(([, value]) => value !== undefined));
}

function checkScheduleNames(first: ConsumerPlan, second: ConsumerPlan): void {
  if (first.instance !== second.instance || !(first.schedule ?? second.schedule)) return;
  const [a, b] = [first, second].map(
    ({ schedule, settings }) => schedule && (schedule.name ?? settings.consumer),
  );
  const name = first.settings.consumer === second.settings.consumer ? first.settings.consumer : a === b && a;
  if (!name) return;
  throw new KanthorQError(
    'DUPLICATE_HANDLER',
    `${first.handler.label} and ${second.handler.label} both go by ${quote(name)}, but a @Schedule shares its name with nothing. ` +
      (isProvidedTwice(first.handler, second.handler) ? PROVIDE_ONCE : 'Give each @Schedule its own "name".'),
  );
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
  return isProvidedTwice(a, b)
    ? PROVIDE_ONCE
    : 'Give each its own "consumer" name, or divide the "roles" between them.';
}

const PROVIDE_ONCE = 'The class is provided twice: provide it in one module, and export it from there.';

function isProvidedTwice(a: HostMethod, b: HostMethod): boolean {
  return a.host !== b.host && a.host.type === b.host.type;
}
