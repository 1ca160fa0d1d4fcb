import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientProxy } from '@nestjs/microservices';
import { lastValueFrom, takeUntil, tap, timer } from 'rxjs';
import {
  DiscardError,
  type KanthorQ,
  KanthorQError,
  type KanthorQEvent,
  type SubscribeOptions,
  type Subscriber,
} from '../../core/src/index.js';
import {
  aFunction,
  checkOptions,
  engineOf,
  messageOf,
  oneOf,
  quote,
  reconnectDelay,
  SUBSCRIBE_RULES,
  withMethods,
} from '../../core/src/internal.js';
import { aTimeout } from './options.js';
import { subjectToPattern } from './pattern.js';

interface Forwarded {
  pattern: unknown;
  data: unknown;
}

export interface RelayOptions extends Omit<SubscribeOptions, 'batch'> {
  /** Where the events go. Its owner closes it, after the relay has stopped. */
  client: Pick<ClientProxy, 'emit'>;
  /** What to emit for an event. Default: its pattern and its body. */
  map?: (event: KanthorQEvent) => Forwarded | Promise<Forwarded>;
  /** How long the client has to accept an event. Default 30,000. */
  timeout?: number;
}

const OUTAGE_SNOOZE = 1000;
/** A day's worth: enough for a broker that comes and goes, and an end for an event that it always refuses. */
const RETRIES = 1440;

const RELAY_RULES = {
  ...SUBSCRIBE_RULES,
  batch: oneOf(false),
  client: { ...withMethods('emit'), expected: 'a ClientProxy', secret: true },
  map: aFunction,
  timeout: aTimeout,
};

/** Forwards a consumer's events to another broker. A task completes only once the client has accepted its event. */
export async function startRelay(q: KanthorQ, options: RelayOptions): Promise<Subscriber> {
  checkOptions('startRelay', options, RELAY_RULES, ['client', 'consumer', 'subjects']);
  const { client, map = asItWasSent, timeout = 30_000, ...subscription } = options;
  const { logger } = engineOf(q);
  const name = `The relay ${quote(options.consumer)}`;
  let failures = 0;

  const { attemptMax = RETRIES, backoff = upToAMinute } = subscription;
  return q.subscribe({ ...subscription, attemptMax, backoff }, async ({ event, snooze }) => {
    const { pattern, data } = await map(event);
    if (pattern === undefined || pattern === null || data === undefined || data === null)
      throw new DiscardError(
        'Nest emits no null or undefined pattern or data. Give the relay a "map" that replaces it.',
      );
    try {
      await emitWithin(timeout, client, { pattern, data });
    } catch (cause) {
      const reason = describe(cause);
      if (++failures === 1)
        throw new KanthorQError('RELAY_FAILED', `The other broker did not accept the event: ${reason}`, {
          cause,
        });
      // Failures in a row are an outage, which is no fault of the event's and spends none of its retries.
      if (failures === 2) logger.warn(`${name} cannot forward events, and keeps trying: ${reason}`);
      // Holding the slot keeps an outage from churning through the whole backlog.
      await sleep(reconnectDelay(failures));
      return snooze(OUTAGE_SNOOZE);
    }
    if (failures > 1) logger.log(`${name} forwards events again.`);
    failures = 0;
  });
}

function asItWasSent({ subject, body }: KanthorQEvent): Forwarded {
  return { pattern: subjectToPattern(subject), data: body };
}

function upToAMinute(retry: number): number {
  return Math.min(1000 * 2 ** (retry - 1), 60_000);
}

function emitWithin(
  timeout: number,
  client: RelayOptions['client'],
  { pattern, data }: Forwarded,
): Promise<unknown> {
  const late = timer(timeout).pipe(
    tap(() => {
      throw new Error(`no answer within ${timeout} ms`);
    }),
  );
  return lastValueFrom(client.emit(pattern, data).pipe(takeUntil(late)), { defaultValue: undefined });
}

/** Nest's RabbitMQ client fails with `{ err, url }`, and a URL may hold a password. */
function describe(cause: unknown): string {
  const { err = cause } = Object(cause) as { err?: unknown };
  return messageOf(err).replace(/\/\/[^\s/]*@/g, '//');
}
