import type { KanthorQEvent } from '../../events/event.js';
import { decodeBody } from '../../log/stored-event.js';
import type { Engine } from '../../runtime/engine.js';
import { isPromiseLike } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { messageOf } from '../../support/text.js';
import type { SubscriberSettings } from '../consumers/subscribe-options.js';
import type { Delivery } from './delivery.js';
import { type BatchHandler, DeliveredMessage, type Handler } from './message.js';

/** Calls the handler for some deliveries. A single one costs no promise unless the codec or the handler makes one. */
export type Invoke = (deliveries: Delivery[]) => unknown;

/** Undefined if the body could not be decoded. */
type Decoded = { delivery: Delivery; event: KanthorQEvent } | undefined;

export function invoker(
  engine: Engine,
  settings: SubscriberSettings,
  handler: Handler | BatchHandler,
): Invoke {
  const { stream, consumer: group, keepResult } = settings;
  const callOne = (decoded: Decoded): unknown => {
    if (!decoded?.delivery.held) return undefined;
    const message = new DeliveredMessage(decoded.delivery, decoded.event);
    const operation = { stream, group, events: [message.event], deliveries: [decoded.delivery] };
    const result = engine.telemetry.process(operation, () => (handler as Handler)(message));
    return keepResult ? Promise.resolve(result).then((value) => decoded.delivery.noteResult(value)) : result;
  };
  const callBatch = (decoded: Decoded[]): unknown => {
    const messages = decoded.flatMap((one) =>
      one?.delivery.held ? new DeliveredMessage(one.delivery, one.event) : [],
    );
    if (messages.length === 0) return undefined;
    const operation = {
      stream,
      group,
      events: messages.map(({ event }) => event),
      deliveries: decoded.flatMap((one) => one?.delivery ?? []),
    };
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
function decode(engine: Engine, delivery: Delivery): Decoded | Promise<Decoded> {
  try {
    const undecoded = delivery.takeEvent();
    const body = decodeBody(engine.settings.codec, undecoded);
    if (!isPromiseLike(body)) return withBody(delivery, undecoded.event, body);
    return Promise.resolve(body).then(
      (value) => withBody(delivery, undecoded.event, value),
      (cause: unknown) => undecodable(delivery, cause),
    );
  } catch (cause) {
    return undecodable(delivery, cause);
  }
}

function withBody(delivery: Delivery, event: KanthorQEvent, body: unknown): Decoded {
  event.body = body;
  return { delivery, event };
}

function undecodable(delivery: Delivery, cause: unknown): undefined {
  const message = `The body cannot be decoded: ${messageOf(cause)}. Check that publisher and subscriber use the same codec.`;
  delivery.finish({ error: new KanthorQError('BODY_UNDECODABLE', message, { cause }) }, performance.now());
  return undefined;
}
