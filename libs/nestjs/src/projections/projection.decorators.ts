import type {
  AggregatedStreamOptions,
  HandlerArgument,
  MessageClass,
  SerializedMessage,
  SubscriptionOptions,
} from '../../../core/src/index.js';
import { aName } from '../../../core/src/internal.js';
import { markMethod } from '../handlers/host.js';
import type { InstanceOption } from '../module-options.js';
import { getProjectionToken } from './inject-projection.js';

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
  /** Runs each handler in a transaction, `message.tx`, which also holds the ack. With `'batched'`, several share one. */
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
  const { name, instance } = options ?? {};
  // So that `app.get(getProjectionToken(name))` finds it. The boot reports bad names, with their class.
  if (aName.test(name) && aName.test(instance ?? name)) getProjectionToken(name, { instance });
  return (target) => Reflect.defineMetadata(PROJECTION, options, target);
}

/** Handles the messages of a type, of a class and its subclasses, or of any in a list of those. */
export function OnMessage(type: OnMessageMark['type'], options: OnMessageOptions = {}): MethodDecorator {
  return markMethod('@OnMessage', ON_MESSAGE, { type, options } satisfies OnMessageMark);
}
