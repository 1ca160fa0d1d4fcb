import type { MessageClass, SerializedMessage } from '../../../core/src/store/serializer.js';
import type { HandlerArgument } from '../../../core/src/subscriptions/handler-register.js';
import type {
  AggregatedStreamOptions,
  SubscriptionOptions,
} from '../../../core/src/subscriptions/options.js';
import { markMethod } from '../handlers/host.js';
import type { InstanceOption } from '../module-options.js';

export const PROJECTION = 'nestjs-kanthorq:projection';
export const ON_MESSAGE = 'nestjs-kanthorq:on-message';

export interface ProjectionOptions<M = SerializedMessage>
  extends AggregatedStreamOptions<M>, Omit<SubscriptionOptions<M>, 'handlers'>, InstanceOption {
  /** The name of the store. */
  store: string;
  /** The name of the subscription, under which its positions are kept. */
  name: string;
  /** The name of the aggregated stream, for projections that share one. Default: `name`. */
  aggregatedStream?: string;
  /** Runs each handler in a TypeORM transaction, `message.tx`, which also holds the ack. */
  transactional?: boolean;
}

export interface OnMessageOptions {
  /** What the handler is given: the SubscriptionMessage (the default), the StoredMessage, or the bare message. */
  argument?: HandlerArgument;
}

export interface OnMessageMark {
  type: string | MessageClass | readonly (string | MessageClass)[];
  options: OnMessageOptions;
}

/** Makes a provider an ordered subscription to a store. Its `@OnMessage` methods are the handlers. */
export function Projection<M = SerializedMessage>(options: ProjectionOptions<M>): ClassDecorator {
  return (target) => Reflect.defineMetadata(PROJECTION, options, target);
}

/** Handles the messages of a type, of a class and its subclasses, or of any in a list of those. */
export function OnMessage(type: OnMessageMark['type'], options: OnMessageOptions = {}): MethodDecorator {
  return markMethod('@OnMessage', ON_MESSAGE, { type, options } satisfies OnMessageMark);
}
