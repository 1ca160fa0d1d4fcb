import { type Sql, sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import type { MessageRow } from '../messages/stored-message.js';
import { type PartitionError, recordSkips } from '../partitions/failures.js';
import { SERVER } from '../partitions/read-partition.js';
import type { Positions } from './positions.js';

/** What a position's row keeps of the failure at it. */
export interface StoredFailure extends Omit<PartitionError, 'at'> {
  /** The instances that cannot handle the message. */
  declinedBy?: string[];
  /** Set while it is offered to the others: `first`, or `again` if none has taken it. */
  offer?: 'first' | 'again';
}

/** The message just before the new position has been skipped. */
export interface Skip {
  row: MessageRow;
  reason: string;
}

export interface Move {
  target: number;
  /** Where the row was last seen. */
  rowId: string;
  tx?: CallerTransaction;
  /** It is refused if the position is already at `target`. */
  mustAdvance?: boolean;
  failure?: StoredFailure;
  skip?: Skip;
}

/** What a claim is checked by. */
interface Fence {
  partition: number;
  token: string;
  generation: number;
  server: number;
}

/** Moves a position forward under a claim. Returns where its row is now, or undefined if the claim does not hold. */
export async function movePosition(
  positions: Positions,
  fence: Fence,
  move: Move,
): Promise<string | undefined> {
  const { engine, number, notResetting } = positions;
  const { partition, token, generation, server } = fence;
  const { target, rowId, tx, mustAdvance = false, failure, skip } = move;
  const moving = sql`
    SELECT CASE WHEN ${SERVER} = ${server}::bigint AND ${notResetting} THEN ${engine.tables.named('kanthorq_move_position')}(
      ${number}, ${partition}, ${token}, ${generation}, ${rowId}, ${target}, ${mustAdvance},
      ${failure && JSON.stringify(failure)}) END AS row_id`;
  const statement = skip ? withRecord(positions, partition, moving, skip) : moving;
  type Row = { row_id: string | null };
  const [row] = tx
    ? (await tx.run<[Row]>([statement], { prepare: true }))[0].rows
    : await engine.db.query<Row>(statement, { share: 'background', repeatable: true });
  return row?.row_id ?? undefined;
}

/** The position as a transaction of the app's sees it, which a rollback to a savepoint may have moved back. */
export async function readPositionIn(
  tx: CallerTransaction,
  { engine, number }: Positions,
  partition: number,
  rowId: string,
): Promise<{ reached: number | null; row_id: string }> {
  const [{ rows }] = await tx.run<[{ reached: number | null; row_id: string }]>(
    [
      sql`SELECT reached, row_id FROM ${engine.tables.named('kanthorq_read_position')}(${number}, ${partition}, ${rowId})`,
    ],
    { prepare: true },
  );
  return rows[0] ?? { reached: null, row_id: rowId };
}

function withRecord(
  { engine, number }: Positions,
  partition: number,
  moving: Sql,
  { row, reason }: Skip,
): Sql {
  const skipped = sql`
    SELECT ${number}::integer AS subscription, ${partition}::integer AS partition, ${row.place}::bigint AS position,
      ${reason}::text AS reason, ${row.seq}::bigint AS seq, ${row.id}::text AS id, ${row.key}::text AS key,
      ${row.version}::bigint AS version, ${row.subject}::text AS subject
    FROM moved WHERE row_id IS NOT NULL`;
  return sql`
    WITH moved AS MATERIALIZED (${moving}), recorded AS (${recordSkips(engine.tables, 'subscription', skipped)})
    SELECT row_id FROM moved`;
}
