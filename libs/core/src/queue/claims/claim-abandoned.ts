import { matchesFilter } from '../../database/matches-filter.js';
import { type Sql, sql } from '../../database/sql.js';
import type { Statement } from '../../database/named-statements.js';
import type { SubjectFilter } from '../../events/subject.js';
import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { abandoned } from '../tasks/find-tasks.js';
import { isolated } from '../tasks/sweep-tasks.js';
import {
  activeConsumer,
  candidateColumns,
  claimColumns,
  claiming,
  type ClaimRequest,
  type ClaimRow,
  fitting,
  unreserved,
} from './claim-request.js';

export type AbandonedSource = 'timedOut' | 'isolated';

/** Matches the tasks that timed out or lost their worker, or those of them that must run in isolation. */
export function abandonedIn(source: AbandonedSource): Sql {
  return sql`${abandoned} AND ${source === 'isolated' ? isolated : sql`NOT ${isolated}`}`;
}

function abandonedTasks(consumer: ConsumerRef, filter: SubjectFilter, source: AbandonedSource): Sql {
  return sql`${consumer.table} WHERE ${abandonedIn(source)} AND ${matchesFilter(filter, sql`subject`)}`;
}

export function claimAbandoned(request: ClaimRequest, source: AbandonedSource): Statement<ClaimRow> {
  const { consumer, filter, limit } = request;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), found AS MATERIALIZED (
      SELECT ${candidateColumns} FROM ${abandonedTasks(consumer, filter, source)}
        AND EXISTS (SELECT FROM consumer) AND ${unreserved(request)}
      LIMIT ${limit}::integer FOR UPDATE SKIP LOCKED
    ), ${claiming(request, fitting(request, sql`found`))}
    SELECT ${claimColumns(request)}`;
}

/** 0 if there are such tasks, and else NULL. */
export function abandonedDueIn(consumer: ConsumerRef, filter: SubjectFilter, source: AbandonedSource): Sql {
  return sql`(SELECT 0 FROM ${abandonedTasks(consumer, filter, source)} LIMIT 1)`;
}
