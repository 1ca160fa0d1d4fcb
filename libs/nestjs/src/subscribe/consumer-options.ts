import type { SubscribeOptions } from '../../../core/src/index.js';
import { aBoolean, aName, checkOptions, type Rule, SUBSCRIBE_RULES } from '../../../core/src/internal.js';

/** The options of `@Subscribe` that the module's `defaults` and `consumers` can set too. */
export interface ConsumerOptions extends Omit<
  SubscribeOptions,
  'consumer' | 'subjects' | 'batch' | 'autoStart' | 'origin'
> {
  /** Runs the handler in a transaction of the app's ORM, `message.tx`, which publishing joins and which holds the ack. */
  transactional?: boolean;
}

export interface SubscribeDecoratorOptions extends ConsumerOptions {
  /** Default: `consumerPrefix`, class and method, in snake case. */
  consumer?: string;
  /** Hands the handler an array of messages. */
  batch?: boolean;
  /** Which `forRoot`. Default `default`. */
  instance?: string;
}

const { consumer, batch, subjects: _s, autoStart: _a, origin: _o, ...shared } = SUBSCRIBE_RULES;
const CONSUMER_RULES: Record<keyof ConsumerOptions, Rule> = { ...shared, transactional: aBoolean };
export const DECORATOR_RULES: Record<keyof SubscribeDecoratorOptions, Rule> = {
  consumer,
  batch,
  instance: aName,
  ...CONSUMER_RULES,
};

export function checkConsumerOptions(owner: string, options: ConsumerOptions): void {
  checkOptions(owner, options, CONSUMER_RULES);
}

/** Leaves out the defaults that would be refused beside one of a handler's own options. */
export function compatibleDefaults<Defaults extends ConsumerOptions>(
  defaults: Defaults,
  own: SubscribeDecoratorOptions,
): Defaults {
  return {
    ...defaults,
    ordered: own.keyConcurrency === undefined ? defaults.ordered : undefined,
    keyConcurrency: own.ordered ? undefined : defaults.keyConcurrency,
    keepResult: own.batch ? undefined : defaults.keepResult,
  };
}
