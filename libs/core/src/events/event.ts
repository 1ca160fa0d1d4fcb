import { either, listOf, type Rule, text } from '../support/rules.js';

export type Metadata = Record<string, unknown>;

/** An event as it is sent. */
export interface EventInput<Body = unknown, Subject extends string = string> {
  /** Tokens joined by dots, such as `order.created`. */
  subject: Subject;
  /** Bytes travel as they are; anything else travels as JSON. */
  body: Body;
  metadata?: Metadata;
  /** Sending an id that the stream already holds stores nothing. */
  id?: string;
  /** Ordered consumers handle the events of one key one at a time. */
  key?: string;
  /** Not delivered until this many milliseconds have passed on the database's clock. */
  delay?: number;
  /** Not delivered before this time: a Date, or epoch milliseconds. */
  deliverAt?: Date | number;
}

/** An event as it is received. */
export interface KanthorQEvent<Body = unknown> {
  id: string;
  subject: string;
  body: Body;
  /** The body as it is stored, before the codec has read it. */
  rawBody: Buffer;
  metadata: Metadata;
  key: string | undefined;
  /** Epoch milliseconds, by the database's clock. */
  createdAt: number;
}

export const anEventId: Rule = text(64);

export const aKey: Rule = text(256);

export const someEventIds: Rule = either(anEventId, listOf(anEventId));
