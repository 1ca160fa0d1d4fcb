import { matchesFilter } from '../../database/matches-filter.js';
import { allOf, now, raw, type Sql, sql } from '../../database/sql.js';
import { someFilters, SubjectFilter } from '../../events/subject.js';
import type { Engine } from '../../runtime/engine.js';
import { aBoolean, aDate, checkOptions, oneOf, type Rule, text } from '../../support/rules.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import type { RegisteredConsumer } from '../consumers/consumer-registry.js';
import { touch } from '../consumers/controls.js';
import { cancellation, changeTasks, type TaskChange, willWait } from './change-tasks.js';
import { anErrorGroup, inErrorGroup, lastError } from './error-groups.js';
import { tasksInState } from './find-tasks.js';
import { workerIsLost } from './lost-tasks.js';
import { claimsOf } from './open-claims.js';
import { isCancelPending, notePending, type PendingChange } from './pending-changes.js';
import { AVAILABLE, TaskState } from './task.js';
import { isWanted } from './unreached.js';

/** A task must match all that is given. */
export interface TaskFilter {
  state?: TaskState;
  /** Whether it is Available but not due yet. */
  scheduled?: boolean;
  subjects?: string | readonly string[];
  /** Text that the message of its last error contains, in any case. */
  error?: string;
  /** One of the groups that `failures()` gives. */
  errorGroup?: string;
  /** Only tasks that ended, or last changed, at or after this time. */
  from?: Date;
  /** Only tasks that ended, or last changed, before this time. */
  to?: Date;
}

export const aState: Rule = {
  ...oneOf(...Object.values(TaskState).filter((value) => typeof value === 'number')),
  expected: 'a TaskState, such as TaskState.Discarded',
};

export const TASK_FILTER_RULES: Record<keyof TaskFilter, Rule> = {
  state: aState,
  scheduled: aBoolean,
  subjects: someFilters,
  error: text(1000),
  errorGroup: anErrorGroup,
  from: aDate,
  to: aDate,
};

/** A condition on a task's row, for all of the filter but its `state`. */
export function matchesTaskFilter(filter: TaskFilter): Sql {
  const notDue = sql`state = ${AVAILABLE} AND schedule_at > ${now}`;
  return matching(filter, sql`coalesce(finalized_at, updated_at)`, notDue);
}

function matching(
  { scheduled, subjects, error, errorGroup, from, to }: TaskFilter,
  time: Sql,
  notDue: Sql,
): Sql {
  return allOf(
    scheduled !== undefined && sql`(${notDue}) IS ${raw(scheduled ? 'TRUE' : 'NOT TRUE')}`,
    subjects !== undefined && matchesFilter(new SubjectFilter(subjects), sql`subject`),
    (error ?? errorGroup) !== undefined && sql`attempted_error IS NOT NULL`,
    error !== undefined && sql`strpos(lower(${lastError}), lower(${error})) > 0`,
    errorGroup !== undefined && inErrorGroup(errorGroup),
    from && sql`${time} >= ${from.getTime()}::bigint`,
    to && sql`${time} < ${to.getTime()}::bigint`,
  );
}

/** For Running tasks: cancels those that a live worker holds, or else those that wait to be recovered. */
export function cancellingRunning(consumer: ConsumerRef, held: boolean): TaskChange {
  const claim = sql`SELECT FROM ${claimsOf(consumer)} AND token = task.claim AND NOT ${workerIsLost(consumer.tables)}`;
  return { applies: sql`${raw(held ? '' : 'NOT')} EXISTS (${claim})`, set: cancellation.set };
}

const LISTING_TIMEOUT = 10 * 60 * 1000;

/** Changes the tasks in `state` that match, and returns how many. */
export async function changeMatching(
  engine: Engine,
  consumer: RegisteredConsumer,
  state: TaskState,
  filter: TaskFilter,
  change: TaskChange,
): Promise<number> {
  const { ref } = consumer;
  const applies = sql`state = ${raw(state)} AND ${change.applies} AND ${matchesTaskFilter(filter)}`;
  // Listed first, so that a task that fails again at once is not changed twice. In log order, for keys.
  const rows = await engine.db.read<{ event_id: string }>(
    sql`
      WITH consumer AS (${ref.row})
      SELECT task.event_id FROM (${tasksInState(ref, state)}) listed,
        LATERAL (SELECT event_id, position FROM ${ref.table} task WHERE event_id = listed.event_id AND ${applies} OFFSET 0) task
      ORDER BY position`,
    { planning: 'cached', timeout: LISTING_TIMEOUT },
  );
  const ids = rows.map((row) => row.event_id);
  return (await changeTasks(engine, consumer, ids, { applies, set: change.set })).changed.length;
}

/** The events that match, and whose cancel is only noted so far. */
export async function listNotedCancels(
  { db }: Engine,
  { ref }: RegisteredConsumer,
  filter: TaskFilter,
): Promise<string[]> {
  if ((filter.error ?? filter.errorGroup) !== undefined) return [];
  const rows = await db.read<{ event_id: string }>(
    sql`
      SELECT event_id FROM (SELECT * FROM ${ref.own('pending_changes')} AND change = 'cancel') note,
        LATERAL (SELECT subject FROM ${ref.stream.table} WHERE seq = note.seq OFFSET 0) event
      WHERE ${matching(filter, sql`made_at`, sql`false`)} ORDER BY seq`,
    { planning: 'cached', timeout: LISTING_TIMEOUT },
  );
  return rows.map((row) => row.event_id);
}

const WIDTH = 10_000;

/** Notes a change for the matching events that the consumer has yet to read, and returns how many. */
export async function changeUnread(
  { db }: Engine,
  consumer: RegisteredConsumer,
  filter: TaskFilter,
  change: PendingChange,
): Promise<number> {
  if ((filter.error ?? filter.errorGroup) !== undefined) return 0;
  const { ref } = consumer;
  const head = await ref.log.catchUp(db);
  let noted = 0;
  for (let position = consumer.row.position; position < head;) {
    const events = sql`
      span, LATERAL (${ref.log.events(sql`span.after`, sql`span.through`)}) event
      WHERE ${isWanted(consumer, sql`event.subject`)} AND ${matching(filter, sql`created_at`, willWait(consumer))}
        AND NOT ${isCancelPending(ref, sql`event.seq`)} AND ${change === 'run' ? willWait(consumer) : sql`true`}`;
    const [, { rows }] = await db.transaction<[unknown, { through: number; noted: number }]>([
      ref.lock,
      sql`
        WITH span AS MATERIALIZED (
          SELECT after, least(through, ${head}::bigint) AS through FROM (${ref.row}) consumer,
            LATERAL (${ref.log.span(sql`greatest(consumer.position, ${position}::bigint)`, WIDTH)}) span
        ), noted AS (${notePending(ref, change, events)})
        SELECT through, (SELECT count(*) FROM noted) AS noted FROM span`,
      touch(ref),
    ]);
    noted += rows[0]?.noted ?? 0;
    position = rows[0]?.through ?? head;
  }
  return noted;
}

export function checkFilter(owner: string, filter: TaskFilter, states: TaskState[]): void {
  const expected = states.map((state) => `TaskState.${TaskState[state]}`).join(' or ');
  checkOptions(owner, filter, { ...TASK_FILTER_RULES, state: { ...oneOf(...states), expected } });
}
