// Stats and retention ask something of every consumer's table, of which there may be thousands.
import type { Database, RunOptions } from '../database/connections/database.js';
import { SqlState, sqlState } from '../database/connections/failures.js';
import type { Result } from '../database/connections/pipeline.js';
import { type Sql, sql } from '../database/sql.js';
import type { ConsumerRef } from '../queue/consumers/consumer-ref.js';

/** Why a table gave no answer: something such as VACUUM FULL holds it, it is gone, or this role may not read it. */
export type Unreadable = 'locked' | 'missing' | 'forbidden';

export type RunOnceOptions = Omit<RunOptions, 'planning' | 'after' | 'notify'>;

export type RunOnce = (statements: Sql[], options?: RunOnceOptions) => Promise<Result[]>;

export interface Answers<Item, Row> {
  rows: Map<Item, Row[]>;
  unreadable: Map<Item, Unreadable>;
}

/** A table and its indexes take five locks, and PostgreSQL provides 64 for each connection that it allows. */
export const TABLES_PER_TRANSACTION = 40;
/** Only an exclusive lock keeps a reader waiting, and those are seldom brief. */
const IMPATIENT: RunOnceOptions = { lockTimeout: 25, lockWait: 0, repeatable: true };

const UNREADABLE: Record<string, Unreadable | undefined> = {
  [SqlState.lockTimeout]: 'locked',
  [SqlState.deadlock]: 'locked',
  [SqlState.undefinedTable]: 'missing',
  [SqlState.insufficientPrivilege]: 'forbidden',
};

function whyUnreadable(error: unknown): Unreadable | undefined {
  return UNREADABLE[sqlState(error) ?? ''];
}

/** One transaction that keeps to indexes as prepared statements do, but leaves no plan in the server's memory. */
export async function runOnce(
  db: Database,
  statements: Sql[],
  options: RunOnceOptions = {},
): Promise<Result[]> {
  const settings = sql`
    SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
      set_config('enable_hashjoin', 'off', true), set_config('enable_mergejoin', 'off', true)`;
  return (await db.transaction([settings, ...statements], { ...options, planning: 'fresh' })).slice(1);
}

/** Runs a query for each item, many in one round trip. An item whose table cannot be read fails alone. */
export async function askEach<Item, Row>(
  run: RunOnce,
  items: readonly Item[],
  question: (item: Item) => Sql,
): Promise<Answers<Item, Row>> {
  const answers: Answers<Item, Row> = { rows: new Map(), unreadable: new Map() };
  const ask = async (group: Item[]): Promise<void> => {
    try {
      const results = await run(group.map(question), IMPATIENT);
      for (const [index, item] of group.entries()) answers.rows.set(item, results[index]?.rows as Row[]);
    } catch (error) {
      const reason = whyUnreadable(error);
      if (!reason) throw error;
      for (const item of group) {
        if (group.length > 1) await ask([item]);
        else answers.unreadable.set(item, reason);
      }
    }
  };
  for (let start = 0; start < items.length; start += TABLES_PER_TRANSACTION)
    await ask(items.slice(start, start + TABLES_PER_TRANSACTION));
  return answers;
}

/** The size of a consumer's table. Unlike a query, it does not open the table's indexes. */
function pagesOf({ table }: ConsumerRef): Sql {
  return sql`pg_relation_size(${table.compile().text}::regclass) / current_setting('block_size')::integer`;
}

/** The consumers whose tables can be read, each with its size, and the others. */
export async function measureTables<Item extends { ref: ConsumerRef }>(
  run: RunOnce,
  consumers: readonly Item[],
): Promise<{ measured: (Item & { pages: number })[]; unreadable: Map<Item, Unreadable> }> {
  const { rows, unreadable } = await askEach<Item, { pages: number | null }>(
    run,
    consumers,
    ({ ref }) => sql`SELECT ${pagesOf(ref)} AS pages`,
  );
  const measured = [...rows].map(([consumer, [row]]) => ({ ...consumer, pages: row?.pages ?? 0 }));
  return { measured, unreadable };
}
