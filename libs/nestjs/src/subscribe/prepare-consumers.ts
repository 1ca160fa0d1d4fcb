import type { ApplicationConfig } from '@nestjs/core';
import type { Message } from '../../../core/src/subscribers/message.js';
import { quote } from '../../../core/src/support/text.js';
import { bindHandler } from '../handlers/bind-handler.js';
import type { Binding } from '../handlers/enhanced-call.js';
import type { Instance } from '../instance.js';
import type { Registration } from '../lifecycle/handlers.js';
import { TransactionalMessage } from '../typeorm/transactional-messages.js';
import { checkRegistry } from './check-registry.js';
import type { ConsumerPlan } from './plan-consumers.js';

/** Binds one instance's handlers and checks them against its database, in which it creates nothing yet. */
export async function prepareConsumers(
  instance: Instance,
  plans: ConsumerPlan[],
  config: ApplicationConfig,
): Promise<Registration[]> {
  const { q, options, logger } = instance;
  if (!q || options.subscribe === false) return [];
  for (const name of Object.keys(options.consumers ?? {})) {
    if (!plans.some(({ settings }) => settings.consumer === name))
      logger.warn(`The option "consumers" names ${quote(name)}, which no @Subscribe of this app declares.`);
  }

  const registrations: Registration[] = [];
  for (const plan of plans.filter(({ runs }) => runs)) {
    const handler = await bind(plan, config);
    registrations.push(async () => {
      const subscriber = await q.subscribe(plan.options, handler);
      const { consumer, filter } = plan.settings;
      logger.log(`${plan.handler.label} handles ${filter.includes.join(', ')} as ${quote(consumer)}.`);
      return subscriber;
    });
  }
  if (registrations.length > 0) checkRegistry(plans, await q.consumers());
  return registrations;
}

async function bind(
  { handler, instance, settings, transactional }: ConsumerPlan,
  config: ApplicationConfig,
): Promise<(argument: Message | Message[]) => unknown> {
  const globals = { config, wanted: instance.options.globalEnhancers };
  const binding: Binding<Message> = {
    bodyOf: ({ event }) => event.body,
    reject: settings.batch ? (message, error) => message.nack(error, { tx: null }) : undefined,
  };
  if (!transactional) return bindHandler(handler, globals, binding);

  const dataSource = await instance.dataSource(`${handler.label} is transactional`);
  const call = await bindHandler<TransactionalMessage>(handler, globals, {
    ...binding,
    around: (messages, method) => instance.transactions.run(dataSource, messages, method),
  });
  const wrap = (message: Message): TransactionalMessage => new TransactionalMessage(message);
  return (argument) => call(Array.isArray(argument) ? argument.map(wrap) : wrap(argument));
}
