import type { ApplicationConfig } from '@nestjs/core';
import {
  DiscardError,
  type KanthorQ,
  MessageHandlerRegister,
  type SerializedMessage,
  type Subscription,
  type SubscriptionMessage,
} from '../../../core/src/index.js';
import { PROJECTION_INTERNALS, type ProjectionInternals, quote } from '../../../core/src/internal.js';
import { bindHandler } from '../handlers/bind-handler.js';
import type { Binding } from '../handlers/enhanced-call.js';
import type { Registration } from '../handlers/registration.js';
import { findStoreOptions } from '../stores.js';
import type { TransactionSource } from '../transactions/transaction-source.js';
import { TransactionalProjectionMessage } from '../transactions/transactional-messages.js';
import { checkRepartitioning } from './check-repartitioning.js';
import { blame, type ProjectionPlan } from './plan-projections.js';
import { SharedRun } from './shared-run.js';

type Delivered = SubscriptionMessage<unknown>;

/** Binds a projection's handlers, and creates nothing yet. */
export async function prepareProjection(
  plan: ProjectionPlan,
  config: ApplicationConfig,
): Promise<Registration[]> {
  const { host, instance, options } = plan;
  const { q, logger } = instance;
  if (!q || instance.options.subscribe === false) return [];
  const source = options.transactional
    ? await instance.transactionSource(`${host.type.name} is transactional`)
    : undefined;
  const register = new MessageHandlerRegister<unknown>();
  for (const handler of plan.handlers)
    register.on(handler.value.type, await bind(plan, handler, config, source));
  await checkRepartitioning(q, plan);
  const internals = {
    origin: host.type.name,
    openShared: source && SharedRun.opener(instance.transactions, source),
  };

  return [
    async () => {
      const subscription = await open(q, plan, register, internals).catch((error: unknown) => {
        throw blame(`@Projection on ${host.type.name}`, error);
      });
      logger.log(`${host.type.name} projects the store ${quote(options.store)} as ${quote(options.name)}.`);
      return subscription;
    },
  ];
}

async function open(
  q: KanthorQ,
  { options, instance }: ProjectionPlan,
  handlers: MessageHandlerRegister<unknown>,
  internals: ProjectionInternals,
): Promise<Subscription<unknown>> {
  const { store, aggregatedStream, streamWildcards, partitions, partitioner, ...rest } = options;
  const { instance: _instance, transactional: _transactional, onError = 'retry', ...own } = rest;
  const source = { name: aggregatedStream ?? own.name, streamWildcards, partitions, partitioner };
  const merged = await (
    await q.store(store, findStoreOptions(instance.modules, store, instance.name))
  ).aggregatedStream(source);
  const hidden = { [PROJECTION_INTERNALS]: internals };
  return merged.subscription({
    ...own,
    ...hidden,
    handlers,
    // A message that a guard or a pipe has refused would otherwise hold up its partition for ever.
    onError: (error, context) => {
      if (error instanceof DiscardError) return 'skip';
      return typeof onError === 'string' ? onError : onError(error, context);
    },
  });
}

async function bind(
  { instance, serializer }: ProjectionPlan,
  handler: ProjectionPlan['handlers'][number],
  config: ApplicationConfig,
  source: TransactionSource | undefined,
): Promise<(message: Delivered) => unknown> {
  const globals = { config, wanted: instance.options.globalEnhancers, logger: instance.logger };
  const { argument = 'subscription' } = handler.value.options;
  const binding: Binding<Delivered> = {
    bodyOf: ({ storedMessage: { message } }) => (serializer ? message : (message as SerializedMessage).data),
  };
  if (argument === 'stored') binding.argumentOf = ({ storedMessage }) => storedMessage;
  if (argument === 'message') binding.argumentOf = ({ storedMessage }) => storedMessage.message;
  if (!source) return bindHandler(handler, globals, binding);

  const { transactions } = instance;
  const call = await bindHandler<TransactionalProjectionMessage>(handler, globals, {
    ...binding,
    around(messages, method) {
      const [message] = messages as [TransactionalProjectionMessage];
      return SharedRun.of(message)?.method(message, method) ?? transactions.run(source, messages, method);
    },
  });
  return (delivered) => {
    const message = new TransactionalProjectionMessage(delivered);
    const run = SharedRun.of(message);
    return run ? run.enhancers(transactions, () => call(message)) : call(message);
  };
}
