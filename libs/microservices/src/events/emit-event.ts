import type { EventInput, KanthorQ, OutgoingEvent, SendOptions } from '../../../core/src/index.js';
import { resolveTransaction, writeIn } from '../../../core/src/internal.js';
import type { Link } from '../link.js';

/** Stores an event in the transaction that is open as it is called, or not at all. Returns its id. */
export async function emitEvent(link: Link, event: EventInput, options: SendOptions): Promise<string> {
  const send = async (q: KanthorQ, tx: SendOptions['tx']): Promise<string> =>
    (await q.publisher(link.stream).send(event as OutgoingEvent, { ...options, tx }))[0] as string;
  const opened = link.open();
  if (link.current) return send(link.current, options.tx);

  // By the time that we have connected, the handle may have no transaction, or another one.
  const [transaction, q] = await Promise.all([
    (async () => resolveTransaction({ tx: options.tx }, link.ambient))(),
    opened,
  ]);
  return writeIn(transaction, options, (tx) => send(q, tx ?? null));
}
