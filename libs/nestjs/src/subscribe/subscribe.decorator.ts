import { markMethod } from '../handlers/host.js';
import type { SubscribeDecoratorOptions } from './consumer-options.js';

export const SUBSCRIBE = 'nestjs-kanthorq:subscribe';

export interface SubscribeMark {
  subjects: string | readonly string[];
  options: SubscribeDecoratorOptions;
}

/**
 * Makes a method of a provider or controller the handler of a durable consumer. Returning acks the message,
 * and throwing retries it. In a filter, `*` is one token and a final `>` is the rest, if any.
 */
export function Subscribe(
  subjects: string | readonly string[],
  options: SubscribeDecoratorOptions = {},
): MethodDecorator {
  return markMethod('@Subscribe', SUBSCRIBE, { subjects, options } satisfies SubscribeMark);
}
