import type { Engine } from '../engine.js';
import { KanthorQError } from '../errors.js';
import { decodeBody } from '../events/stored-event.js';
import { isPromiseLike } from '../support/async.js';
import { messageOf } from '../support/text.js';
import type { Delivery } from './delivery.js';
import { type BatchHandler, DeliveredMessage, type Handler } from './message.js';
import type { SubscriberSettings } from './subscribe-options.js';

/** Calls the handler for some deliveries. A single one costs no promise unless the codec or the handler makes one. */
export type Invoke = (deliveries: Delivery[]) => unknown;

export function invoker(
  engine: Engine,
  settings: SubscriberSettings,
  handler: Handler | BatchHandler,
): Invoke {
  const { stream, consumer: group } = settings;
  const callOne = (delivery: Delivery | undefined): unknown => {
    if (!delivery?.held) return undefined;
    const operation = { stream, group, events: [delivery.event] };
    return engine.telemetry.process(operation, () => (handler as Handler)(new DeliveredMessage(delivery)));
  };
  const callBatch = (decoded: (Delivery | undefined)[]): unknown => {
    const messages = decoded.flatMap((delivery) => (delivery?.held ? new DeliveredMessage(delivery) : []));
    if (messages.length === 0) return undefined;
    const operation = { stream, group, events: messages.map(({ event }) => event) };
    return engine.telemetry.process(operation, () => (handler as BatchHandler)(messages));
  };
  if (settings.batch) {
    return (deliveries) =>
      Promise.all(deliveries.map(async (delivery) => decode(engine, delivery))).then(callBatch);
  }
  return (deliveries) => {
    const decoded = decode(engine, deliveries[0] as Delivery);
    return decoded instanceof Promise ? decoded.then(callOne) : callOne(decoded);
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
