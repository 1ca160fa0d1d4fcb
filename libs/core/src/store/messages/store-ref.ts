import type { Planning } from '../../database/connections/settings.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import type { Sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import type { Metadata } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import type { MessageSerializer } from './serializer.js';

/**
 * By the type under which a message is stored: makes its `data` into today's shape. Each is given every message
 * of its type, also those that have that shape already.
 */
export type Upcasters = Record<
  string,
  // oxlint-disable-next-line typescript/no-explicit-any -- The old shape has no type any more.
  (data: any, stored: { metadata: Metadata; storedAt: number }) => unknown
>;

/** What the parts of one store share. */
export interface StoreRef<M = unknown> {
  engine: Engine;
  stream: StreamRef;
  serializer: MessageSerializer<M>;
  upcast: ReadonlyMap<string, Upcasters[string]>;
}

/** Reads in the caller's transaction, if there is one. It is not prepared there, so its plan cannot go stale. */
export async function readRows<Row>(
  { db }: Engine,
  tx: CallerTransaction | undefined,
  statement: Sql,
  planning: Planning = 'cached',
): Promise<Row[]> {
  return tx ? (await tx.run<[Row]>([statement]))[0].rows : db.read<Row>(statement, { planning });
}
