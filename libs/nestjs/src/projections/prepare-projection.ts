import type { ApplicationConfig } from '@nestjs/core';
import { DiscardError } from '../../../core/src/errors.js';
import type { KanthorQ } from '../../../core/src/kanthorq.js';
import type { SerializedMessage } from '../../../core/src/store/serializer.js';
import { MessageHandlerRegister } from '../../../core/src/subscriptions/handler-register.js';
import type { SubscriptionMessage } from '../../../core/src/subscriptions/subscription-message.js';
import type { Subscription } from '../../../core/src/subscriptions/subscription.js';
import { quote } from '../../../core/src/support/text.js';
import { bindHandler } from '../handlers/bind-handler.js';
import type { Binding } from '../handlers/enhanced-call.js';
import type { Registration } from '../lifecycle/handlers.js';
import { TransactionalProjectionMessage } from '../typeorm/transactional-messages.js';
import { blame, type ProjectionPlan } from './plan-projections.js';

type Delivered = SubscriptionMessage<unknown>;

/** Binds a projection's handlers, and creates nothing yet. */
export async function prepareProjection(
  plan: ProjectionPlan,
  config: ApplicationConfig,
): Promise<Registration[]> {
  const { host, instance, options } = plan;
  const { q, logger } = instance;
  if (!q || instance.options.subscribe === false) return [];
  const register = new MessageHandlerRegister<unknown>();
  for (const handler of plan.handlers) register.on(handler.value.type, await bind(plan, handler, config));

  return [
    async () => {
      const subscription = await open(q, plan, register).catch((error: unknown) => {
        throw blame(`@Projection on ${host.type.name}`, error);
      });
      logger.log(`${host.type.name} projects the store ${quote(options.store)} as ${quote(options.name)}.`);
      return subscription;
    },
  ];
}

async function open(
  q: KanthorQ,
  { options, serializer }: ProjectionPlan,
  handlers: MessageHandlerRegister<unknown>,
): Promise<Subscription<unknown>> {
  const { store, aggregatedStream, streamWildcards, partitions, partitioner, ...rest } = options;
  const { instance: _instance, transactional: _transactional, onError = 'retry', ...own } = rest;
  const source = { name: aggregatedStream ?? own.name, streamWildcards, partitions, partitioner };
  const merged = await (await q.store(store, { serializer })).aggregatedStream(source);
  return merged.subscription({
    ...own,
    handlers,
    // A message that a guard or a pipe has refused would otherwise hold up its partition for ever.
    onError: (error, context) => {
      if (error instanceof DiscardError) return 'skip';
      return typeof onError === 'string' ? onError : onError(error, context);
    },
  });
}

async function bind(
  { host, instance, options, serializer }: ProjectionPlan,
  handler: ProjectionPlan['handlers'][number],
  config: ApplicationConfig,
): Promise<(message: Delivered) => unknown> {
  const globals = { config, wanted: instance.options.globalEnhancers };
  const { argument = 'subscription' } = handler.value.options;
  const binding: Binding<Delivered> = {
    bodyOf: ({ storedMessage: { message } }) => (serializer ? message : (message as SerializedMessage).data),
  };
  if (argument === 'stored') binding.argumentOf = ({ storedMessage }) => storedMessage;
  if (argument === 'message') binding.argumentOf = ({ storedMessage }) => storedMessage.message;
  if (!options.transactional) return bindHandler(handler, globals, binding);

  const dataSource = await instance.dataSource(`${host.type.name} is transactional`);
  const call = await bindHandler<TransactionalProjectionMessage>(handler, globals, {
    ...binding,
    around: (messages, method) => instance.transactions.run(dataSource, messages, method),
  });
  return (message) => call(new TransactionalProjectionMessage(message));
}
