import { AsyncResource } from 'node:async_hooks';
import type { Deserializer, WritePacket } from '@nestjs/microservices';
import { concatMap, defer, Observable, switchMap } from 'rxjs';
import { defaultCodec, KanthorQError } from '../../../core/src/index.js';
import type { Engine } from '../../../core/src/internal.js';
import { type Payload, unpackReply } from '../packets.js';
import { decodeBody, encodeBody } from './bodies.js';
import type { ReplyRow } from './request-tables.js';
import type { Request, Requester } from './requester.js';

export interface OutgoingRequest extends Payload {
  id: string;
  stream: string;
  subject: string;
  timeout: number;
}

/** Sends a request when subscribed to, gives its replies in order, and withdraws it on unsubscribing. */
export function sendRequest(
  engine: Engine,
  requester: Requester,
  deserializer: Deserializer,
  { stream, timeout, ...request }: OutgoingRequest,
): Observable<WritePacket> {
  const { id, subject } = request;
  const deadline = performance.now() + timeout;

  const encode = async (): Promise<Request['row']> => {
    let row: Request['row'] | undefined;
    await engine.telemetry.send({ stream, count: 1 }, async (trace) => {
      row = { id, subject, ...(await encodeBody('request', request, engine.settings, trace)) };
      return [id];
    });
    return row as Request['row'];
  };

  const exchange = (row: Request['row']): Observable<ReplyRow> =>
    new Observable((observer) =>
      requester.send({
        row,
        timeout,
        deadline,
        // Bound, so that the caller's code goes on in its own async context, and not in the loop's.
        receive: AsyncResource.bind((reply: ReplyRow) => observer.next(reply)),
        fail: AsyncResource.bind((error: Error) => observer.error(error)),
      }),
    );

  const decode = async (reply: ReplyRow): Promise<WritePacket> => {
    if (reply.kind !== 'failure')
      return unpackReply(
        deserializer,
        { ...reply, body: await decodeBody(engine.settings.codec, reply) },
        id,
      );
    const { code, message } = (await decodeBody(defaultCodec, reply)) as KanthorQError;
    throw new KanthorQError(code, message);
  };

  return defer(encode).pipe(switchMap(exchange), concatMap(decode));
}
