import type { CallerTransaction } from '../database/caller-transaction.js';
import type { Planning } from '../database/settings.js';
import type { Sql } from '../database/sql.js';
import type { Engine } from '../engine.js';
import type { StreamRef } from '../streams/stream-registry.js';
import type { MessageSerializer } from './serializer.js';

/** What the parts of one store share. */
export interface StoreRef<M = unknown> {
  engine: Engine;
  stream: StreamRef;
  serializer: MessageSerializer<M>;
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
