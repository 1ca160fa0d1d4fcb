import { hasCode } from '../../database/connections/failures.js';
import { defaultSerializer, type MessageClass } from '../messages/serializer.js';
import type { StoreRef } from '../messages/store-ref.js';
import { type MessageRow, type StoredMessage, toStoredMessage } from '../messages/stored-message.js';
import type { MessageHandlerRegister } from './handler-register.js';
import type { SubscriptionMessage } from './subscription-message.js';

export interface Handled<M> {
  kind: 'handled';
  handler: (message: SubscriptionMessage<M>) => unknown;
  stored: StoredMessage<M>;
}

export interface Unhandled {
  kind: 'unhandled';
  /** The types by which another instance may know it, and which this one does not declare. */
  types: string[];
  /** Set if its class is unknown here, and may be a subclass of one that has a handler. */
  doubt?: unknown;
}

/** What this instance can do with a message. */
export type Route<M> = Handled<M> | Unhandled | { kind: 'unreadable'; thrown: unknown };

/** Reads a message, and finds its handler. */
export class Router<M> {
  constructor(
    private readonly store: StoreRef<M>,
    private readonly handlers: MessageHandlerRegister<M>,
  ) {}

  /** It returns a promise only if the codec or an upcaster does. */
  route(row: MessageRow): Route<M> | Promise<Route<M>> {
    try {
      const stored = toStoredMessage(this.store, row);
      if (!(stored instanceof Promise)) return this.readable(row, stored);
      return stored
        .then((value) => this.readable(row, value))
        .catch((thrown: unknown) => this.unreadable(row, thrown));
    } catch (thrown) {
      return this.unreadable(row, thrown);
    }
  }

  declares(type: string): boolean {
    return this.handlers.storedTypes(this.store.serializer).has(type);
  }

  private readable(row: MessageRow, stored: StoredMessage<M>): Route<M> {
    const { message } = stored;
    const type = this.typeOf(row, message);
    const handler = this.handlers.find(type, message) ?? this.formerHandler(row, type, message);
    if (handler) return { kind: 'handled', handler, stored };
    const types = type === row.subject ? [type] : [row.subject, type];
    return { kind: 'unhandled', types: types.filter((each) => !this.declares(each)) };
  }

  /** A field named "type" may be the app's own data, and then the message is still written as it was stored. */
  private formerHandler(row: MessageRow, type: string, message: M): Handled<M>['handler'] | undefined {
    const former = type === row.subject ? undefined : this.handlers.find(row.subject, undefined);
    return former && this.store.serializer.serialize(message).type === row.subject ? former : undefined;
  }

  /** The serializer may have given it a newer type than the one that is stored. */
  private typeOf(row: MessageRow, message: M): string {
    const { constructor, type } = Object(message) as { constructor?: MessageClass; type?: unknown };
    return (
      (constructor && this.store.serializer.typeOf?.(constructor)) ??
      (typeof type === 'string' ? type : row.subject)
    );
  }

  /** It is no failure if it is certain that no handler wants the message. */
  private unreadable(row: MessageRow, thrown: unknown): Route<M> {
    const { serializer } = this.store;
    const unknownClass = hasCode((thrown as Error).cause, 'UNKNOWN_MESSAGE_TYPE');
    const typeIsFinal =
      unknownClass || (serializer as unknown) === defaultSerializer || 'classes' in serializer;
    if (!typeIsFinal || this.declares(row.subject)) return { kind: 'unreadable', thrown };
    const doubt = unknownClass && this.handlers.hasBaseClass(serializer) ? thrown : undefined;
    return { kind: 'unhandled', types: [row.subject], doubt };
  }
}
