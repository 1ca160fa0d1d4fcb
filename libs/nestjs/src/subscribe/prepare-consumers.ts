import type { ApplicationConfig } from '@nestjs/core';
import type { Message } from '../../../core/src/index.js';
import { quote } from '../../../core/src/internal.js';
import { bindHandler } from '../handlers/bind-handler.js';
import type { Binding } from '../handlers/enhanced-call.js';
import { findParameters } from '../handlers/parameters.js';
import type { Registration } from '../handlers/registration.js';
import type { Instance } from '../instance.js';
import { describeSchedule, registerSchedule } from '../schedule/register-schedule.js';
import { TransactionalMessage } from '../transactions/transactional-messages.js';
import { checkRegistry } from './check-registry.js';
import type { ConsumerPlan } from './plan-consumers.js';
import { reportBacklog } from './report-backlog.js';

/** Binds one instance's handlers and checks them against its database, in which it creates nothing yet. */
export async function prepareConsumers(
  instance: Instance,
  plans: ConsumerPlan[],
  config: ApplicationConfig,
): Promise<Registration[]> {
  const { q, options, logger } = instance;
  if (options.subscribe === false) return [];
  if (!q) {
    // A test without a database still refuses the parameters that production would.
    for (const { handler, runs } of plans) if (runs) findParameters(handler);
    return [];
  }
  for (const name of Object.keys(options.consumers ?? {})) {
    if (!plans.some(({ settings }) => settings.consumer === name))
      logger.warn(`The option "consumers" names ${quote(name)}, which no @Subscribe of this app declares.`);
  }

  const registrations: Registration[] = [];
  for (const plan of plans.filter(({ runs }) => runs)) {
    const handler = await bind(plan, config);
    registrations.push(async () => {
      await reportBacklog(q, plan.settings, `add { start: 'next' } to its @Subscribe`);
      const subscriber = await q.subscribe(plan.options, handler);
      const { consumer, filter } = plan.settings;
      const job = plan.schedule
        ? describeSchedule(plan.schedule, consumer)
        : `handles ${filter.includes.join(', ')} as ${quote(consumer)}`;
      logger.log(`${plan.handler.label} ${job}.`);
      return plan.schedule ? registerSchedule(q, plan.schedule, plan.settings, subscriber) : subscriber;
    });
  }
  if (registrations.length > 0) checkRegistry(plans, await q.consumers());
  return registrations;
}

async function bind(
  { handler, instance, settings, transactional }: ConsumerPlan,
  config: ApplicationConfig,
): Promise<(argument: Message | Message[]) => unknown> {
  const globals = { config, wanted: instance.options.globalEnhancers, logger: instance.logger };
  const binding: Binding<Message> = {
    bodyOf: ({ event }) => event.body,
    reject: settings.batch ? (message, error) => message.nack(error, { tx: null }) : undefined,
  };
  if (!transactional) return bindHandler(handler, globals, binding);

  const source = await instance.transactionSource(`${handler.label} is transactional`);
  const call = await bindHandler<TransactionalMessage>(handler, globals, {
    ...binding,
    keepsResult: settings.keepResult,
    around: (messages, method) => instance.transactions.run(source, messages, method),
  });
  const wrap = (message: Message): TransactionalMessage => new TransactionalMessage(message);
  return (argument) => call(Array.isArray(argument) ? argument.map(wrap) : wrap(argument));
}
