import { sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import type { Append } from './append-sql.js';
import type { Appender, WriteResult } from './append.js';
import { MessageIdMismatchError, OptimisticConcurrencyError } from './errors.js';
import { readRows } from './store-ref.js';

interface Comparison {
  version: number;
  seq: number;
  mismatch: { version: number; id: string } | null;
}

/** Writes the part of a whole history that the store lacks. */
export async function synchronize(
  appender: Appender,
  request: Append,
  tx: CallerTransaction | undefined,
): Promise<WriteResult> {
  const { entity, messages, expectedVersion } = request;
  const ids = messages.map(({ id }) => id);
  const history = sql`${appender.stream.table} WHERE key = ${entity} AND version > 0`;
  const compare = sql`
    SELECT version, seq, (
      SELECT json_build_object('version', place, 'id', stored.id)
      FROM unnest(${ids}::text[]) WITH ORDINALITY given (id, place),
        LATERAL (SELECT id FROM ${history} AND version = place OFFSET 0) stored
      WHERE stored.id <> given.id ORDER BY place LIMIT 1) AS mismatch
    FROM (SELECT version, seq FROM ${history} ORDER BY version DESC LIMIT 1) head`;
  for (;;) {
    const [{ version, seq, mismatch } = { version: 0, seq: 0, mismatch: null }] = await readRows<Comparison>(
      appender.engine,
      tx,
      compare,
    );
    if (mismatch)
      throw new MessageIdMismatchError(
        entity,
        mismatch.version,
        mismatch.id,
        ids[mismatch.version - 1] as string,
      );
    if (version !== ids.length && expectedVersion !== undefined && version !== expectedVersion) {
      throw new OptimisticConcurrencyError(entity, expectedVersion, version);
    }
    if (version >= ids.length) return { stream: entity, version, globalPosition: seq };
    try {
      return await appender.append(
        {
          ...request,
          messages: messages.slice(version),
          expectedVersion: version,
        },
        tx,
      );
    } catch (error) {
      // Somebody wrote in between, and it may have been this very history.
      if (!(error instanceof OptimisticConcurrencyError)) throw error;
    }
  }
}
