// Outcomes that are written in the app's transaction, under its planner settings and its isolation level.
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { nothing, type Sql, sql } from '../../database/sql.js';
import type { Engine } from '../../runtime/engine.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { freeKeys, placeLeft } from './key-line.js';
import { isCancelPending } from './pending-changes.js';
import {
  COMPLETE,
  completion,
  type Fence,
  heldBy,
  idArray,
  type Outcome,
  type SettledRow,
  settleTasks,
  type StandingRow,
  standings,
} from './settle-tasks.js';

const SCANS_OFF = sql`
  SELECT pg_catalog.set_config('kanthorq.enable_seqscan', pg_catalog.current_setting('enable_seqscan'), true),
    pg_catalog.set_config('enable_seqscan', 'off', true), pg_catalog.current_setting('transaction_isolation') AS isolation`;
const SCANS_AS_BEFORE = sql`
  SELECT pg_catalog.set_config('enable_seqscan', pg_catalog.current_setting('kanthorq.enable_seqscan'), true)`;

/**
 * Runs a statement without sequential scans. Its plan can then be kept however the table grows, and at
 * SERIALIZABLE it does not count as having read every task.
 */
async function runIn<Row>(
  tx: CallerTransaction,
  statement: Sql,
): Promise<{ rows: Row[]; serializable: boolean }> {
  const [settings, { rows }] = await tx.run<[{ isolation: string }, Row, unknown]>(
    [SCANS_OFF, statement, SCANS_AS_BEFORE],
    {
      prepare: true,
    },
  );
  return { rows, serializable: settings.rows[0]?.isolation === 'serializable' };
}

/** It returns the `event_id` of each task that it has completed. */
function complete(consumer: ConsumerRef, fence: Fence, which: Sql): Sql {
  const update = sql`
    UPDATE ${consumer.table} task SET ${completion} WHERE ${heldBy(fence.token, which)}
    RETURNING event_id ${fence.keyed ? sql`, ${placeLeft}` : nothing}`;
  if (!fence.keyed) return update;
  return sql`WITH settled AS (${update}), freed AS (${freeKeys(consumer, sql`settled`)}) SELECT event_id FROM settled`;
}

/** Does something to tasks of one claim, and returns the event ids of those for which it held. */
type ForTasks = (eventIds: readonly string[]) => Promise<Set<string>>;

interface Group {
  eventIds: string[];
  answer: Promise<Set<string>>;
}

/** The calls that each transaction has been given in this turn, by their kind and their claim's token. */
const gathering = new WeakMap<CallerTransaction, Map<string, Group>>();

/** Calls that are made at once, as a batch's are, share the `run` of the first. */
async function withOthers(
  tx: CallerTransaction,
  key: string,
  eventId: string,
  run: ForTasks,
): Promise<boolean> {
  let groups = gathering.get(tx);
  if (!groups) gathering.set(tx, (groups = new Map<string, Group>()));
  let group = groups.get(key);
  if (!group) {
    const eventIds: string[] = [];
    const answer = Promise.resolve().then(() => {
      groups.delete(key);
      return run(eventIds);
    });
    groups.set(key, (group = { eventIds, answer }));
  }
  group.eventIds.push(eventId);
  return (await group.answer).has(eventId);
}

/** Returns whether the claim still held the task, which the transaction now has locked. */
export async function settleInTransaction(
  engine: Engine,
  consumer: ConsumerRef,
  tx: CallerTransaction,
  { claim, eventId }: { claim: Fence; eventId: string },
  outcome: Outcome,
): Promise<boolean> {
  const byRow: ForTasks = (eventIds) => settleByRow(engine, consumer, tx, claim, eventIds, outcome);
  if (outcome !== COMPLETE) return (await byRow([eventId])).has(eventId);
  return withOthers(tx, `complete ${claim.token}`, eventId, async (eventIds) => {
    // With an array, PostgreSQL would plan anew for each single ack.
    const which = eventIds.length === 1 ? sql`= ${eventId}` : sql`= ANY (${idArray(eventIds)})`;
    const usual = sql`
      pg_catalog.current_setting('transaction_isolation') <> 'serializable' AND event_id ${which}
      AND NOT ${isCancelPending(consumer, sql`task.seq`)}`;
    const { rows, serializable } = await runIn<{ event_id: string }>(tx, complete(consumer, claim, usual));
    return serializable ? byRow(eventIds) : new Set(rows.map(({ event_id: id }) => id));
  });
}

/**
 * A read of an index page would make serializable transactions conflict, so the engine finds the rows for them.
 * It asks once, because a question for each task of a batch would keep all other consumers from its connections.
 */
async function settleByRow(
  { db }: Engine,
  consumer: ConsumerRef,
  tx: CallerTransaction,
  claim: Fence,
  eventIds: readonly string[],
  outcome: Outcome,
): Promise<Set<string>> {
  const found = await db.query<StandingRow>(standings(consumer, claim.token, eventIds), {
    share: 'background',
    repeatable: true,
  });
  const write = async (eventId: string, rowId?: string): Promise<boolean> => {
    if (outcome !== COMPLETE) {
      const statement = settleTasks(consumer, claim, new Map([[eventId, outcome]]), rowId);
      return (await runIn<SettledRow>(tx, statement)).rows[0]?.refused === null;
    }
    const which = rowId ? sql`ctid = ${rowId}::tid` : sql`event_id = ${eventId}`;
    return (await runIn(tx, complete(consumer, claim, which))).rows.length > 0;
  };
  const settled = new Set<string>();
  for (const { id, standing, row_id: rowId } of found) {
    // A row that was extended after the transaction's snapshot is not lost. By its id, PostgreSQL reports the conflict.
    if (standing === 'held' && ((await write(id, rowId)) || (await write(id)))) settled.add(id);
  }
  return settled;
}

/** Whether an outcome that the transaction wrote earlier still stands in it. A savepoint may have undone that. */
export async function standsIn(
  consumer: ConsumerRef,
  tx: CallerTransaction,
  token: string,
  eventId: string,
): Promise<boolean> {
  return withOthers(tx, `stands ${token}`, eventId, async (eventIds) => {
    const { rows } = await runIn<StandingRow>(tx, standings(consumer, token, eventIds));
    return new Set(rows.filter(({ standing }) => standing === 'settled').map(({ id }) => id));
  });
}
