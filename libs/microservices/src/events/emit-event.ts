import {
  resolveTransaction,
  type TransactionOptions,
} from '../../../core/src/database/transaction-handle.js';
import { KanthorQError } from '../../../core/src/errors.js';
import type { EventInput } from '../../../core/src/events/event.js';
import type { OutgoingEvent } from '../../../core/src/events/subject-map.js';
import type { KanthorQ } from '../../../core/src/kanthorq.js';
import type { Link } from '../link.js';

/** Stores an event in the transaction that is open as it is called, or not at all. Returns its id. */
export async function emitEvent(link: Link, event: EventInput, { tx }: TransactionOptions): Promise<string> {
  const send = async (q: KanthorQ, options: TransactionOptions): Promise<string> =>
    (await q.publisher(link.stream).send(event as OutgoingEvent, options))[0] as string;
  if (link.current) return send(link.current, { tx });

  // By the time that we have connected, the handle may have no transaction, or another one.
  const ambient = tx === undefined ? link.ambient?.() : undefined;
  const [transaction, q] = await Promise.all([resolveTransaction({ tx }, () => ambient), link.open()]);
  if (!transaction) return send(q, { tx: null });
  if (transaction.open) return send(q, { tx: tx ?? ambient });
  throw new KanthorQError(
    'NO_TRANSACTION',
    'The transaction ended while the client was connecting, so nothing was stored. Await lastValueFrom(client.emit(…)) inside the transaction.',
  );
}
