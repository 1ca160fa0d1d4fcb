import {
  type AggregatedStreamOptions,
  type ConnectOptions,
  type KanthorQ,
  MessageHandlerRegister,
  type SerializedMessage,
  type StoredMessage,
  type SubscriptionMessage,
  type SubscriptionOptions,
} from 'nestjs-kanthorq/core';
import type pg from 'pg';
import { expect } from 'vitest';
import { type sandbox, setUp } from './harness.js';

export function note(data: unknown, fields: Partial<SerializedMessage> = {}): SerializedMessage {
  return { type: 'note', data, ...fields };
}

export async function all<Item>(items: AsyncIterable<Item>) {
  const list: Item[] = [];
  for await (const item of items) list.push(item);
  return list;
}

export async function dataOf(items: AsyncIterable<StoredMessage | { storedMessage: StoredMessage }>) {
  return (await all(items)).map((item) => ('message' in item ? item : item.storedMessage).message.data);
}

/** The store "orders" in a sandbox. */
export async function setUpStore(overrides: Partial<ConnectOptions> = {}) {
  const { box, q } = await setUp(overrides);
  return { box, q, store: await q.store('orders') };
}

/** A subscription to all of "orders" (unless told otherwise) that keeps the data of the notes that it is given. */
export async function project(
  q: KanthorQ,
  { source, ...options }: Partial<SubscriptionOptions> & { source?: Partial<AggregatedStreamOptions> } = {},
  handler: (message: SubscriptionMessage, data: any) => unknown = () => {},
) {
  const seen: any[] = [];
  const handlers = new MessageHandlerRegister().on('note', (message) => {
    seen.push(message.storedMessage.message.data);
    return handler(message, message.storedMessage.message.data);
  });
  const merged = await (
    await q.store('orders')
  ).aggregatedStream({ name: 'all', streamWildcards: ['%'], ...source });
  const subscription = await merged.subscription({ name: 'view', handlers, ...options });
  return { merged, subscription, seen };
}

/** Puts the entity stream "3" in partition 3. */
export const byName = { partitioner: ({ stream }: StoredMessage) => Number(stream) };

export async function waitingOnLock(box: ReturnType<typeof sandbox>, client: pg.Client) {
  const { processID } = client as unknown as { processID: number };
  await expect
    .poll(() => box.query('SELECT FROM pg_locks WHERE pid = $1 AND NOT granted', [processID]))
    .toHaveLength(1);
}
