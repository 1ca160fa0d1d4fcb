import { raw, type Sql, sql } from '../../database/sql.js';
import type { ConsumerRef } from '../../queue/consumers/consumer-ref.js';
import { errorGroupOf, errorStart } from '../../queue/tasks/error-groups.js';
import { inLane } from '../../queue/tasks/find-tasks.js';
import type { TaskState } from '../../queue/tasks/task.js';
import type { Engine } from '../../runtime/engine.js';
import { runOnce } from '../ask-each.js';

/** The tasks whose last errors differ only in their ids, numbers and addresses. */
export interface FailureGroup {
  /** Their message with `*` for what varies. As a filter, it selects this group. */
  errorGroup: string;
  count: number;
  /** The message and the event of the latest failure. */
  message: string;
  eventId: string;
  /** Ten at most. */
  subjects: string[];
  /** When the first and the latest of them failed. */
  firstAt: number;
  lastAt: number;
}

export interface Failures {
  /** The largest first. */
  groups: FailureGroup[];
  /** Whether there are more than 10,000 such tasks. The groups then count only the latest 10,000. */
  partial: boolean;
}

const EXAMINED = 10_000;
const MAX_SUBJECTS = 10;

interface Row extends Omit<FailureGroup, 'errorGroup' | 'subjects'> {
  subject: string;
  more: boolean;
}

export async function readFailures(
  { db }: Engine,
  consumer: ConsumerRef,
  state: TaskState,
  condition: Sql,
): Promise<Failures> {
  const statement = sql`
    WITH latest AS (
      SELECT event_id, subject, ${errorStart} AS message,
        coalesce((attempted_error -> -1 -> 'at')::bigint, updated_at) AS at
      FROM ${consumer.table} WHERE ${inLane(raw(state))} AND ${condition}
      ORDER BY due_at DESC LIMIT ${raw(EXAMINED + 1)}
    )
    SELECT message, subject, count(*), min(at) AS "firstAt", max(at) AS "lastAt",
      (array_agg(event_id ORDER BY at DESC))[1] AS "eventId", (SELECT count(*) FROM latest) > ${raw(EXAMINED)} AS more
    FROM (SELECT * FROM latest LIMIT ${raw(EXAMINED)}) task GROUP BY message, subject ORDER BY max(at) DESC`;
  const rows = (await runOnce(db, [statement], { repeatable: true }))[0]?.rows as unknown as Row[];

  const groups = new Map<string, FailureGroup>();
  for (const { message, subject, count, firstAt, lastAt, eventId } of rows) {
    const errorGroup = errorGroupOf(message);
    const group = groups.get(errorGroup) ?? {
      errorGroup,
      count: 0,
      message,
      eventId,
      subjects: [],
      firstAt,
      lastAt,
    };
    groups.set(errorGroup, group);
    group.count += count;
    group.firstAt = Math.min(group.firstAt, firstAt);
    if (group.subjects.length < MAX_SUBJECTS && !group.subjects.includes(subject))
      group.subjects.push(subject);
  }
  return {
    groups: [...groups.values()].toSorted((a, b) => b.count - a.count),
    partial: rows[0]?.more ?? false,
  };
}
