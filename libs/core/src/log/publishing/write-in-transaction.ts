import type { StreamRef } from '../../database/schema/stream-registry.js';
import { sql } from '../../database/sql.js';
import type { CallerTransaction, Turn } from '../../database/transactions/caller-transaction.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { insertAllOrNone, refusedEvents } from './duplicates.js';
import type { EncodedEvent } from './encode-event.js';
import { copyEvents, insertEvents, suitCopy } from './insert-events.js';
import type { Send } from './stream-writer.js';

/** Gives the duplicates of a strict send. An error would abort the caller's transaction, so nothing is left to trial. */
export async function writeInTransaction(
  { db, wakeups }: Engine,
  stream: StreamRef,
  tx: CallerTransaction,
  { events, strict }: Send,
): Promise<EncodedEvent[]> {
  wakeups.wakeAfterCommit(tx, topics.events(stream));
  if (strict)
    return refusedEvents(
      events,
      await tx.run(insertAllOrNone(stream, events), { prepare: events.length === 1 }),
    );
  await tx.inOneTurn(async (turn) => {
    const copies =
      suitCopy(events, true) && events.every((event) => event.unique) && (await allowsCopy(turn, stream));
    const statements = copies
      ? copyEvents(stream, events, db.proxied)
      : insertEvents(stream, events, { repeats: 'fail' });
    await turn.run(statements, { prepare: true });
  });
  return [];
}

/** Row-level security forbids COPY. It depends on the role, which each transaction may set. */
async function allowsCopy(turn: Turn, stream: StreamRef): Promise<boolean> {
  const [{ rows }] = await turn.run<[{ secured: boolean }]>(
    [sql`SELECT pg_catalog.row_security_active(${stream.table.compile().text}::text) AS secured`],
    { prepare: true },
  );
  return rows[0]?.secured === false;
}
