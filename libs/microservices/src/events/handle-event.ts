import { type Deserializer, type MessageHandler, RpcException } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { DiscardError, type Message } from '../../../core/src/index.js';
import { messageOf } from '../../../core/src/internal.js';
import { toRefusal } from '../../../nestjs/src/handlers/refusal.js';
import { type FailureNotes, notesOf } from '../failure-notes.js';
import type { Invoke } from '../invoke.js';
import { KanthorQContext } from '../kanthorq.context.js';
import { unpackMessage } from '../packets.js';

/** What a server brings to its events. */
export interface EventService {
  deserializer: Deserializer;
  invoke: Invoke;
  /** False while the app's hooks are known not to have run. A guard or pipe may then refuse by mistake. */
  booted(): boolean;
}

/**
 * Runs every handler of one pattern to its end. They share one task, which fails if any of them does.
 * Returns the handler's last value or, if there are several handlers, a list of theirs.
 */
export async function handleEvent(
  message: Message,
  handlers: readonly MessageHandler[],
  service: EventService,
): Promise<unknown> {
  const { event } = message;
  const booted = service.booted();
  const data = await unpackMessage(service.deserializer, event);
  const errors: unknown[] = [];
  const results = await Promise.all(
    handlers.map(async (handler) => {
      const context = new KanthorQContext([event.subject, event.metadata, message]);
      const seen = notesOf(context);
      let result: unknown;
      try {
        result = await lastValueFrom(service.invoke(handler, data, context), { defaultValue: undefined });
        // A filter that returns does not turn a failure into a success.
        if (seen.thrown) errors.push(realError(seen, booted));
      } catch (filtered) {
        // But it may decide that an error deserves no retry.
        errors.push(filtered instanceof DiscardError || !seen.thrown ? filtered : realError(seen, booted));
      }
      return result;
    }),
  );
  // One handler's refusal must not cost another its retry.
  if (errors.length > 0) throw errors.find((error) => !(error instanceof DiscardError)) ?? errors[0];
  return results.length === 1 ? results[0] : results;
}

function realError({ thrown, refused }: FailureNotes, booted: boolean): unknown {
  const error = thrown?.error;
  const refusal =
    refused && booted
      ? toRefusal(refused.error, refused.by === 'guard' ? 'Denied by a guard' : 'Invalid message')
      : undefined;
  if (refusal || !(error instanceof RpcException)) return refusal ?? error;
  const content = error.getError();
  if (content instanceof Error) return content;
  if (typeof content === 'string' || 'message' in Object(content)) return error;
  // Its own message is no more than "Rpc Exception".
  return Object.assign(new Error(messageOf(content), { cause: error }), { stack: error.stack });
}
