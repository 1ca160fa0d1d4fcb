import type { ConsumerRef } from '../consumers/consumer-ref.js';
import { now, raw, type Sql, sql } from '../database/sql.js';
import type { SubjectFilter } from '../events/subject.js';
import { abandoned } from '../tasks/find-tasks.js';
import { activeConsumer, claiming, type ClaimRequest, fitting, taskSize } from './claim-request.js';

function abandonedTasks(consumer: ConsumerRef, filter: SubjectFilter, suspect: boolean): Sql {
  return sql`${consumer.table} WHERE ${abandoned} AND suspect = ${raw(String(suspect))} AND ${filter.condition(sql`subject`)}`;
}

/** Claims tasks that timed out or, with `suspect`, that outlived their worker. */
export function claimAbandoned(request: ClaimRequest, suspect: boolean): Sql {
  const { consumer, filter, limit } = request;
  return sql`
    WITH consumer AS MATERIALIZED (${activeConsumer(request)}), found AS MATERIALIZED (
      SELECT ctid AS row_id, ${taskSize} AS size FROM ${abandonedTasks(consumer, filter, suspect)} AND EXISTS (SELECT FROM consumer)
      LIMIT ${limit}::integer FOR UPDATE SKIP LOCKED
    ), ${claiming(request, fitting(request, sql`found`))}
    SELECT ${now} AS now`;
}

export function anyAbandoned(consumer: ConsumerRef, filter: SubjectFilter, suspect: boolean): Sql {
  return sql`EXISTS (SELECT FROM ${abandonedTasks(consumer, filter, suspect)})`;
}
