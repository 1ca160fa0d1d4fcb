import type { Engine } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { decodeBody } from '../events/stored-event.js';
import { isPromiseLike } from '../support/async.js';
import { messageOf } from '../support/text.js';
import type { Delivery } from './delivery.js';
import { type BatchHandler, DeliveredMessage, type Handler } from './message.js';
import type { SubscriberSettings } from './subscribe-options.js';

/** Calls the handler for some deliveries. It returns a promise only if the codec or the handler does. */
export type Invoke = (deliveries: Delivery[]) => unknown;

export function invoker(
  engine: Engine,
  settings: SubscriberSettings,
  handler: Handler | BatchHandler,
): Invoke {
  const call = (decoded: (Delivery | undefined)[]): unknown => {
    const messages = [];
    for (const delivery of decoded) if (delivery?.held) messages.push(new DeliveredMessage(delivery));
    const [first] = messages;
    if (!first) return undefined;
    const argument = settings.batch ? messages : first;
    const operation = {
      stream: settings.stream,
      group: settings.consumer,
      events: messages.map(({ event }) => event),
    };
    return engine.telemetry.process(operation, () => (handler as (argument: unknown) => unknown)(argument));
  };
  return (deliveries) => {
    const decoded = deliveries.map((delivery) => decode(engine, delivery));
    if (!decoded.some((delivery) => delivery instanceof Promise))
      return call(decoded as (Delivery | undefined)[]);
    return Promise.all(decoded.map(async (delivery) => delivery)).then(call);
  };
}

/** A body that cannot be decoded fails its own task, and no other. A retry may meet a codec that can read it. */
function decode(engine: Engine, delivery: Delivery): Delivery | undefined | Promise<Delivery | undefined> {
  try {
    const body = decodeBody(engine.settings.codec, delivery);
    if (!isPromiseLike(body)) return withBody(delivery, body);
    return Promise.resolve(body).then(
      (value) => withBody(delivery, value),
      (cause: unknown) => undecodable(delivery, cause),
    );
  } catch (cause) {
    return undecodable(delivery, cause);
  }
}

function withBody(delivery: Delivery, body: unknown): Delivery {
  delivery.event.body = body;
  return delivery;
}

function undecodable(delivery: Delivery, cause: unknown): undefined {
  const message = `The body cannot be decoded: ${messageOf(cause)}. Check that publisher and subscriber use the same codec.`;
  delivery.finish({ error: new KanthorQError('BODY_UNDECODABLE', message, { cause }) });
  return undefined;
}
