import { join, now, raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import {
  abandoned,
  inLane,
  restingInLine,
  tasksInState,
  tasksWaitingForKeys,
} from '../../queue/tasks/find-tasks.js';
import { freedKeysOf } from '../../queue/tasks/key-line.js';
import { claimsOf } from '../../queue/tasks/open-claims.js';
import { AVAILABLE, RETRYABLE, RUNNING, WAITS_FOR_KEY } from '../../queue/tasks/task.js';
import { askEach, measureTables, type RunOnce, type Unreadable } from '../ask-each.js';
import { markRecovering, NAMES, noTasks, STATES, type TaskStateName, type TaskStats } from './task-stats.js';

export const EXACT_UP_TO = 10_000;
/** How many pages to read of one table, and of all together. */
const SAMPLE = { least: 100, most: 2000, inAll: 100_000 };

/** Here `available` and `running` go by the stored state. `due` is the part of `available` that is due. */
type Counts = Record<TaskStateName | 'due' | 'recovering' | 'in_line', number> & { age: number | null };

interface Counting {
  ref: ConsumerRef;
  pages: number;
  /** How much of its table is read. */
  share: number;
  stats: TaskStats;
}

/**
 * By consumer number. An empty table is not read, and a small one is read whole. Of a large one there is a sample,
 * and its indexes give exact counts of the states that are rare. `inLine` has those whose tasks wait for keys.
 */
export async function countTasks(
  run: RunOnce,
  consumers: { ref: ConsumerRef }[],
): Promise<{ counts: Map<number, TaskStats>; inLine: Set<number> }> {
  const all = new Map<number, TaskStats>();
  const fail = (unreadable: Map<{ ref: ConsumerRef }, Unreadable>): void => {
    for (const [{ ref }, reason] of unreadable) all.set(ref.number, noTasks(reason));
  };
  const ask = async <Row>(some: Counting[], question: (one: Counting) => Sql): Promise<[Counting, Row][]> => {
    const { rows, unreadable } = await askEach<Counting, Row>(run, some, question);
    fail(unreadable);
    return [...rows].map(([one, [row]]) => [one, row as Row]);
  };

  const { measured, unreadable } = await measureTables(run, consumers);
  fail(unreadable);
  const large = measured.filter(({ pages }) => pages > SAMPLE.least).length;
  const sample = Math.max(SAMPLE.least, Math.min(SAMPLE.most, SAMPLE.inAll / large));
  const tables = measured.map(({ ref, pages }) => ({
    ref,
    pages,
    share: Math.min(1, sample / pages),
    stats: noTasks(),
  }));
  for (const { ref, stats } of tables) all.set(ref.number, stats);

  const used = tables.filter(({ pages }) => pages > 0);
  const scans = await ask<Counts & { open: boolean }>(used, scanTable);
  const open = scans.filter(([, scan]) => scan.open).map(([table]) => table);
  const indexed = new Map(await ask<Counts & { keyed: boolean }>(open, countByIndex));
  for (const [table, scan] of scans)
    Object.assign(table.stats, combine(table.share, scan, indexed.get(table)));

  const inLine = scans.filter(([table, scan]) => scan.in_line + (indexed.get(table)?.in_line ?? 0) > 0);
  return { counts: all, inLine: new Set(inLine.map(([{ ref }]) => ref.number)) };
}

function scanColumns(): Sql {
  const count = (name: string, condition: Sql): Sql =>
    sql`count(*) FILTER (WHERE ${condition}) AS ${raw(name)}`;
  const due = sql`schedule_at <= (SELECT ${now})`;
  const unclaimed = sql`state = ${RUNNING} AND claim IS NULL`;
  const columns = [
    ...NAMES.map((name) => count(name, sql`state = ${raw(STATES[name])}`)),
    count('due', sql`state = ${AVAILABLE} AND ${due}`),
    count('recovering', unclaimed),
    count('in_line', sql`state = ${AVAILABLE} AND key_turn = ${WAITS_FOR_KEY}`),
    sql`${now} - min(schedule_at) FILTER (WHERE state IN (${AVAILABLE}, ${RETRYABLE}) OR (${unclaimed})) AS age`,
  ];
  return raw(join(columns, ', ').compile().text);
}

/** As text, because it is sent once for each consumer. */
const SCAN_COLUMNS = scanColumns();

function scanTable({ ref, share }: Counting): Sql {
  const open =
    share === 1
      ? sql`false`
      : sql`EXISTS (SELECT FROM ${ref.table} WHERE lane IS NOT NULL)
          OR EXISTS (SELECT FROM ${claimsOf(ref)}) OR EXISTS (SELECT FROM ${freedKeysOf(ref)})`;
  return sql`
    SELECT ${SCAN_COLUMNS}, ${open} AS open
    FROM ${ref.table} TABLESAMPLE SYSTEM (${100 * share}::real) REPEATABLE (1)`;
}

/** Every part stops after a bounded number of rows, however large the table. Completed tasks have no index. */
function countByIndex({ ref }: Counting): Sql {
  const { table } = ref;
  const count = (name: string, tasks: Sql): Sql =>
    sql`(SELECT count(*) FROM (${tasks} LIMIT ${raw(EXACT_UP_TO + 1)}) task) AS ${raw(name)}`;
  const counts = [
    ...NAMES.filter((name) => name !== 'completed').map((name) =>
      count(name, tasksInState(ref, STATES[name], EXACT_UP_TO)),
    ),
    count(
      'due',
      sql`SELECT FROM ${table} WHERE ${inLane(AVAILABLE)} AND due_at <= ${now} UNION ALL SELECT FROM waiting`,
    ),
    count('recovering', sql`SELECT FROM ${table} WHERE ${abandoned}`),
    count('in_line', sql`SELECT FROM waiting`),
  ];
  const dueSince = [inLane(AVAILABLE), inLane(RETRYABLE), abandoned].map(
    (lane) => sql`(SELECT min(due_at) FROM ${table} WHERE ${lane} AND due_at <= ${now})`,
  );
  return sql`
    WITH waiting AS (${tasksWaitingForKeys(ref, EXACT_UP_TO)} LIMIT ${raw(EXACT_UP_TO + 1)})
    SELECT ${join(counts, ', ')}, EXISTS (SELECT FROM ${table} WHERE ${restingInLine}) AS keyed,
      ${now} - least(${join(dueSince, ', ')}, (SELECT min(schedule_at) FROM waiting)) AS age`;
}

function combine(share: number, scan: Counts, indexed: (Counts & { keyed: boolean }) | undefined): TaskStats {
  const stats = noTasks();
  const exact = share === 1 ? scan : indexed;
  // Tasks that wait for a key are found through its holder, which may lie beyond what was looked at.
  const hidesHolders = indexed?.keyed === true && NAMES.some((name) => indexed[name] > EXACT_UP_TO);
  type Name = Exclude<keyof Counts, 'age'>;
  const sampled = (name: Name): boolean =>
    share < 1 &&
    (name === 'completed' ||
      (exact?.[name] ?? 0) > EXACT_UP_TO ||
      (hidesHolders && (name === 'available' || name === 'due')));
  const count = (name: Name): number =>
    Math.max(exact?.[name] ?? 0, sampled(name) ? Math.round(scan[name] / share) : 0);

  for (const name of NAMES) stats.tasks[name] = count(name);
  stats.scheduled = Math.max(0, count('available') - count('due'));
  stats.estimated = NAMES.filter(sampled);
  // It is negative if the first task is not due yet.
  const age = exact?.age ?? -1;
  stats.oldestWaitingAge = age < 0 ? null : age;
  markRecovering(stats, count('recovering'));
  return stats;
}
