import { anObject } from '../../support/rules.js';
import { quote } from '../../support/text.js';

/** A message as the store keeps it. Without a serializer, messages have this shape themselves. */
export interface SerializedMessage<Data = unknown> {
  /** A subject, such as `order.created`. */
  type: string;
  /** It goes through the codec, like the body of an event. */
  data: Data;
  /** Unique in the store. Default: a new event id. */
  id?: string;
  /** A Date or epoch milliseconds. Default: the time of the write. It is read back as a Date. */
  happenedAt?: Date | number;
}

export type MessageClass<M = unknown> = abstract new (...args: never[]) => M;

/** Maps the app's messages to and from what the store keeps. */
export interface MessageSerializer<M> {
  serialize(message: M): SerializedMessage;
  deserialize(stored: SerializedMessage & { id: string; happenedAt: Date }): M;
  /** The type under which instances of a class are written, so that handlers can be given by either. */
  typeOf?(messageClass: MessageClass): string | undefined;
  /** Each type that it can read, with its class. It tells other instances which subclasses a handler covers. */
  classes?(): ReadonlyMap<string, MessageClass>;
}

const FIELDS = new Set(['type', 'data', 'id', 'happenedAt']);

/** For plain `{ type, data }` objects. They are read back with their `id` and `happenedAt`. */
export const defaultSerializer: MessageSerializer<SerializedMessage> = {
  serialize(message: SerializedMessage): SerializedMessage {
    if (!anObject.test(message))
      throw new TypeError(`it must be { type, data }, but it is ${quote(message)}`);
    const extra = Object.keys(message).find((field) => !FIELDS.has(field));
    if (extra === undefined) return message;
    throw new TypeError(
      `its field ${quote(extra)} would be lost; move it into "data", or give the store a serializer`,
    );
  },
  deserialize: (stored) => stored,
};
