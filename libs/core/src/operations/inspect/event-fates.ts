import { hasCode } from '../../database/connections/failures.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { now, raw, type Sql, sql } from '../../database/sql.js';
import { SubjectFilter } from '../../events/subject.js';
import { CommitLog } from '../../log/commit-log.js';
import { type ConsumerRow, listConsumers } from '../../queue/consumers/consumer-registry.js';
import { pendingCancel } from '../../queue/tasks/pending-changes.js';
import type { Task } from '../../queue/tasks/task.js';
import { Tasks } from '../../queue/tasks/tasks.js';
import type { Engine } from '../../runtime/engine.js';
import { askEach, runOnce } from '../ask-each.js';

/**
 * Why a consumer has no task for an event. Nothing records that, so it is worked out from the consumer's
 * present settings. With `unreadable`, its table is locked or gone, so nobody can tell.
 */
export type NoTaskReason =
  'not-reached' | 'paused' | 'filtered-out' | 'before-start' | 'cleaned-up' | 'unreadable';

/** What became of an event in one consumer: its task, or why there is none. */
export type EventFate = {
  consumer: string;
  paused: boolean;
  /** How many subscribers run the consumer, in all processes. */
  subscribers: number;
  /** How many events the consumer has yet to pass, up to and with this one. A replay raises it again. */
  distance: number;
} & ({ task: Task; reason: undefined } | { task: undefined; reason: NoTaskReason });

interface Placed {
  seq: number;
  subject: string;
  created_at: number;
  position: number;
  now: number;
}

const NEARBY_RUNS = 2000;

export async function readFates(
  engine: Engine,
  stream: StreamRef,
  id: string,
): Promise<EventFate[] | undefined> {
  const event = await place(engine, stream, id);
  if (!event) return undefined;
  const fates: EventFate[] = [];
  // Cursors are read before tasks, so that an event which is reached in between never looks passed over.
  const consumers = (await listConsumers(engine)).filter(({ row }) => row.stream_name === stream.name);
  const { rows: traces, unreadable } = await askEach(
    (statements, options) => runOnce(engine.db, statements, options),
    consumers,
    ({ ref }) => sql`
      SELECT FROM ${ref.table} WHERE event_id = ${id} UNION ALL SELECT FROM ${pendingCancel(ref, sql`${event.seq}::bigint`)}`,
  );
  for (const registered of consumers) {
    const { row } = registered;
    const { name: consumer, paused, subscribers } = row;
    const common = { consumer, paused, subscribers, distance: Math.max(0, event.position - row.position) };
    try {
      const task = traces.get(registered)?.length ? await new Tasks(engine, consumer).get(id) : undefined;
      if (task) fates.push({ ...common, task, reason: undefined });
      else
        fates.push({
          ...common,
          task,
          reason: unreadable.has(registered) ? 'unreadable' : whyNoTask(event, row),
        });
    } catch (error) {
      if (!hasCode(error, 'CONSUMER_NOT_FOUND')) throw error;
    }
  }
  return fates;
}

function whyNoTask(event: Placed, consumer: ConsumerRow): NoTaskReason {
  if (!new SubjectFilter(consumer.includes, consumer.excludes).matches(event.subject)) return 'filtered-out';
  const skipped = event.created_at < (consumer.skip_before ?? -Infinity);
  const replayed = typeof consumer.skip_through === 'number';
  if (event.position <= consumer.start_position || (skipped && !replayed)) return 'before-start';
  const passed = Math.max(consumer.position, skipped ? (consumer.skip_through ?? 0) : 0);
  if (event.position > passed) return consumer.paused ? 'paused' : 'not-reached';

  const expired = event.now - Math.max(event.created_at, consumer.created_at) >= consumer.keep_completed;
  // If its task cannot have expired, the filter was narrower when the consumer passed it.
  return expired ? 'cleaned-up' : 'filtered-out';
}

/**
 * Finds an event in the commit log, which has no index on seq. Its runs are in order of seq but for late
 * commits, so bisecting lands near the right one. Only if that fails is the whole log read.
 */
async function place({ db, tables }: Engine, stream: StreamRef, id: string): Promise<Placed | undefined> {
  const [event] = await db.read<{ seq: number; subject: string; created_at: number }>(
    sql`SELECT seq, subject, created_at FROM ${stream.table} WHERE id = ${id}`,
  );
  if (!event) return undefined;
  const head = await new CommitLog(tables, stream).catchUp(db);
  const seq = sql`${event.seq}::bigint`;
  const runs = sql`SELECT * FROM ${tables.commitLog} WHERE stream_number = ${raw(stream.number)}`;
  const guess = sql`(SELECT max(low) FROM bisect)`;
  const holding = (some: Sql): Sql => sql`SELECT * FROM (${some}) run WHERE ${seq} BETWEEN lo AND hi`;
  const [run] = await db.read<Pick<Placed, 'position' | 'now'>>(
    sql`
      WITH RECURSIVE bisect (low, high) AS (
        SELECT 0::bigint, ${head}::bigint
        UNION ALL
        SELECT CASE WHEN run.hi < ${seq} THEN middle + 1 ELSE low END, CASE WHEN run.hi < ${seq} THEN high ELSE middle END
        FROM bisect, LATERAL (SELECT (low + high) / 2 AS middle) half,
          LATERAL (${runs} AND last_position >= middle ORDER BY last_position LIMIT 1) run
        WHERE low < high
      )
      SELECT last_position - (hi - ${seq}) AS position, ${now} AS now FROM (
        ${holding(sql`${runs} AND last_position >= ${guess} ORDER BY last_position LIMIT ${raw(NEARBY_RUNS)}`)}
        UNION ALL
        ${holding(sql`${runs} AND last_position < ${guess} ORDER BY last_position DESC LIMIT ${raw(NEARBY_RUNS)}`)}
        UNION ALL
        ${holding(runs)}
        LIMIT 1) run`,
    { planning: 'cached' },
  );
  return run && { ...event, ...run };
}
