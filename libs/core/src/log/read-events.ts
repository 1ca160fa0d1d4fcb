import { type Sql, sql } from '../database/sql.js';
import type { KanthorQEvent } from '../events/event.js';
import type { Engine } from '../runtime/engine.js';
import { messageOf } from '../support/text.js';
import { decodeBody, eventColumns, type EventRow, formatOf, toUndecodedEvent } from './stored-event.js';

/** An event as an operator sees it. */
export interface StoredEvent<Body = unknown> extends KanthorQEvent<Body> {
  /** Its number in order of insertion. For a store's message, this is the `globalPosition`. */
  seq: number;
  /** What the codec called its encoding: `json` or `bytes` by default. */
  format: string;
  deliverAt: number | undefined;
  /** Set if a store wrote it. */
  version: number | undefined;
  /** Why `body` is undefined, if the codec could not read it. */
  decodeError: string | undefined;
}

interface StoredEventRow extends EventRow {
  seq: number;
  deliver_at: number | null;
  version: number | null;
}

/** Reads and decodes the rows of a stream's table that `events` selects, in its order. */
export async function readEvents(engine: Engine, events: Sql): Promise<StoredEvent[]> {
  const rows = await engine.db.read<StoredEventRow>(
    sql`SELECT ${eventColumns}, event.seq, event.deliver_at, event.version FROM (${events}) event`,
    { planning: 'cached' },
  );
  return Promise.all(
    rows.map(async (row) => {
      const undecoded = toUndecodedEvent(row);
      const event: StoredEvent = {
        ...undecoded.event,
        seq: row.seq,
        format: formatOf(row),
        deliverAt: row.deliver_at ?? undefined,
        version: row.version ?? undefined,
        decodeError: undefined,
      };
      try {
        event.body = await decodeBody(engine.settings.codec, undecoded);
      } catch (error) {
        event.decodeError = messageOf(error);
      }
      return event;
    }),
  );
}
