import { type Deserializer, type MessageHandler, RpcException } from '@nestjs/microservices';
import { lastValueFrom, type Observable } from 'rxjs';
import { DiscardError } from '../../../core/src/errors.js';
import type { Message } from '../../../core/src/subscribers/message.js';
import { messageOf } from '../../../core/src/support/text.js';
import { toRefusal } from '../../../nestjs/src/handlers/refusal.js';
import { KanthorQContext } from '../kanthorq.context.js';
import { unpackMessage } from '../packets.js';
import { type Witness, witness } from './witness.js';

/** Runs a handler when subscribed to, and unsubscribes from its result when the context's signal aborts. */
export type Invoke = (
  handler: MessageHandler,
  data: unknown,
  context: KanthorQContext,
) => Observable<unknown>;

/** Runs every handler of one pattern to its end. They share one task, which fails if any of them does. */
export async function handleEvent(
  message: Message,
  handlers: readonly MessageHandler[],
  deserializer: Deserializer,
  invoke: Invoke,
): Promise<void> {
  const { event } = message;
  const data = await unpackMessage(deserializer, event);
  const errors: unknown[] = [];
  await Promise.all(
    handlers.map(async (handler) => {
      const context = new KanthorQContext([event.subject, event.metadata, message]);
      const seen = witness(context);
      try {
        await lastValueFrom(invoke(handler, data, context), { defaultValue: undefined });
        // A filter that returns does not turn a failure into a success.
        if (seen.thrown) errors.push(realError(seen));
      } catch (filtered) {
        // But it may decide that an error deserves no retry.
        errors.push(filtered instanceof DiscardError || !seen.thrown ? filtered : realError(seen));
      }
    }),
  );
  // One handler's refusal must not cost another its retry.
  if (errors.length > 0) throw errors.find((error) => !(error instanceof DiscardError)) ?? errors[0];
}

function realError({ thrown, refused }: Witness): unknown {
  const error = thrown?.error;
  const refusal =
    refused && toRefusal(refused.error, refused.by === 'guard' ? 'Denied by a guard' : 'Invalid message');
  if (refusal || !(error instanceof RpcException)) return refusal ?? error;
  const content = error.getError();
  if (content instanceof Error) return content;
  if (typeof content === 'string' || 'message' in Object(content)) return error;
  // Its own message is no more than "Rpc Exception".
  return Object.assign(new Error(messageOf(content), { cause: error }), { stack: error.stack });
}
