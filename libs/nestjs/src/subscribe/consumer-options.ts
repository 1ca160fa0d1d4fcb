import { SUBSCRIBE_RULES, type SubscribeOptions } from '../../../core/src/subscribers/subscribe-options.js';
import { aBoolean, aName, checkOptions, type Rule } from '../../../core/src/support/rules.js';

/** The options of `@Subscribe` that the module's `defaults` and `consumers` can set too. */
export interface ConsumerOptions extends Omit<
  SubscribeOptions,
  'consumer' | 'subjects' | 'batch' | 'autoStart' | 'origin'
> {
  /** Runs the handler in a TypeORM transaction, `message.tx`, which publishing joins and which holds the ack. */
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

export function checkConsumerOptions(owner: string, options: ConsumerOptions): void {
  checkOptions(owner, options, CONSUMER_RULES);
}

export function checkDecoratorOptions(owner: string, options: SubscribeDecoratorOptions): void {
  checkOptions(owner, options, { consumer, batch, instance: aName, ...CONSUMER_RULES });
}
