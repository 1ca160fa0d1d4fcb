// How old the events are that consumers have yet to read or to finish.
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { join, now, raw, type Sql, sql } from '../../database/sql.js';
import { CommitLog } from '../../log/commit-log.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import type { ConsumerInfo } from '../../queue/consumers/consumer-info.js';
import { inLane, tasksInState } from '../../queue/tasks/find-tasks.js';
import { AVAILABLE, CANCELLED, TaskState } from '../../queue/tasks/task.js';
import type { Engine } from '../../runtime/engine.js';
import { askEach, type RunOnce } from '../ask-each.js';
import { EXACT_UP_TO } from './count-tasks.js';
import type { TaskStats } from './task-stats.js';

/** `unreadable`: its table is locked, so nobody can tell which events it needs. */
export type HoldReason = 'unread' | 'unfinished' | 'discarded' | 'unreadable';

export interface Reader {
  ref: ConsumerRef;
  stats: ConsumerInfo & TaskStats;
  /** Of its stream. */
  maxAge: number | null;
}

/** How far to look for an unread event, where retention has left gaps. */
const UNREAD_WIDTH = 100_000;

/** The age of the first event that each has yet to read. It takes one query for each stream. */
export async function readUnreadAges(
  { tables }: Engine,
  run: RunOnce,
  readers: Reader[],
): Promise<Map<Reader, number>> {
  const byStream = new Map<number, { stream: StreamRef; behind: Reader[] }>();
  for (const reader of readers.filter(({ stats }) => stats.lag > 0)) {
    const { stream } = reader.ref;
    const entry = byStream.get(stream.number) ?? { stream, behind: [] };
    entry.behind.push(reader);
    byStream.set(stream.number, entry);
  }
  type Entry = { stream: StreamRef; behind: Reader[] };
  const { rows } = await askEach<Entry, { reached: number; age: number | null }>(
    run,
    [...byStream.values()],
    ({ stream, behind }) => {
      const log = new CommitLog(tables, stream);
      return sql`
        SELECT reached, ${now} - (
          SELECT min(event.created_at) FROM (${log.span(sql`reached`, UNREAD_WIDTH)}) span,
            LATERAL (${log.events(sql`span.after`, sql`span.through`)} LIMIT 100) event) AS age
        FROM unnest(${[...new Set(behind.map(({ stats }) => stats.position))]}::bigint[]) reached`;
    },
  );
  const ages = new Map<Reader, number>();
  for (const [{ behind }, found] of rows) {
    const byPosition = new Map(found.map(({ reached, age }) => [reached, age]));
    for (const reader of behind) {
      const age = byPosition.get(reader.stats.position);
      if (typeof age === 'number') ages.set(reader, age);
    }
  }
  return ages;
}

/** Why each keeps events that are older than its stream's `maxAge` from being deleted. Most give no reason. */
export async function readHolds(
  run: RunOnce,
  readers: Reader[],
  unreadAges: Map<Reader, number>,
): Promise<Map<Reader, HoldReason[]>> {
  const ageing = readers.filter(({ maxAge }) => maxAge !== null);
  const { rows } = await askEach<Reader, Record<'unfinished' | 'discarded', boolean>>(
    run,
    ageing.filter(({ stats }) =>
      Object.entries(stats.tasks).some(([name, n]) => name !== 'completed' && n > 0),
    ),
    oldTasks,
  );
  return new Map(
    ageing.map((reader) => {
      const { unreadable } = reader.stats;
      const holds: Partial<Record<HoldReason, boolean>> = {
        unread: (unreadAges.get(reader) ?? -Infinity) >= (reader.maxAge ?? 0),
        ...rows.get(reader)?.[0],
        unreadable: unreadable !== null && unreadable !== 'missing',
      };
      return [reader, (Object.keys(holds) as HoldReason[]).filter((reason) => holds[reason])];
    }),
  );
}

/** It asks only about the states that have tasks, because planning is most of what it costs. */
function oldTasks({ ref, stats, maxAge }: Reader): Sql {
  const { tasks, ordered, recovering } = stats;
  const inState = (state: TaskState): Sql => tasksInState(ref, state, EXACT_UP_TO);
  const anyOld = (...sources: (Sql | false)[]): Sql => {
    const tests = sources
      .filter((source) => source !== false)
      .map(
        (source) => sql`EXISTS (
          SELECT FROM (${source} LIMIT ${raw(EXACT_UP_TO)}) task WHERE (
            SELECT created_at <= ${now} - ${maxAge}::bigint AND version IS NULL FROM ${ref.stream.table} WHERE seq = task.seq))`,
      );
    return join([sql`false`, ...tests], ' OR ');
  };
  const available = ordered
    ? inState(TaskState.Available)
    : sql`SELECT seq FROM ${ref.table} WHERE ${inLane(AVAILABLE)}`;
  const blocking = sql`
    SELECT seq FROM (SELECT seq, key_turn FROM ${ref.table} WHERE ${inLane(CANCELLED)} LIMIT ${raw(EXACT_UP_TO)}) task
    WHERE key_turn IS NOT NULL`;
  return sql`
    SELECT ${anyOld(
      tasks.running + recovering > 0 && inState(TaskState.Running),
      tasks.retryable > 0 && inState(TaskState.Retryable),
      tasks.available > 0 && available,
      tasks.cancelled > 0 && blocking,
    )} AS unfinished, ${anyOld(tasks.discarded > 0 && inState(TaskState.Discarded))} AS discarded`;
}
