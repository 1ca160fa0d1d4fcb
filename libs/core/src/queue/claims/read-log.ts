// The part of the log that a pull looks at, and which of its events the consumer wants.
import { matchesFilter } from '../../database/matches-filter.js';
import { now, type Sql, sql } from '../../database/sql.js';
import { eventSize } from '../../log/stored-event.js';
import { declarationsInForce, declaredBy } from '../consumers/declarations.js';
import { activeConsumer, ceiling, type ClaimRequest } from './claim-request.js';

/** Sequences only when the reader has caught up, so that those with a backlog don't queue for the stream's lock. */
export function sequenceIfCaughtUp({ consumer, width }: ClaimRequest): Sql {
  const { log } = consumer;
  return sql`CASE WHEN NOT paused AND position + ${width}::bigint >= ${log.head} THEN ${log.sequence} END`;
}

/** The CTEs `consumer`, `span` and `others`, which the rest of this file reads. */
export function logContext(request: ClaimRequest): Sql {
  const { consumer, filter, width } = request;
  return sql`
    consumer AS MATERIALIZED (${activeConsumer(request)}),
    span AS MATERIALIZED (
      SELECT consumer.position, skip_before, skip_through, after, greatest(after, least(through, ${ceiling.value})) AS through,
        head, ${now} AS now
      FROM consumer, LATERAL (${consumer.log.span(sql`consumer.position`, width)}) span
    ), others AS MATERIALIZED (
      SELECT include_pattern, exclude_pattern FROM (${declarationsInForce(consumer)}) declaration
      WHERE (include_pattern, exclude_pattern) IS DISTINCT FROM (${filter.includePattern}::text, ${filter.excludePattern}::text)
    )`;
}

function eventsOfSpan({ consumer, filter }: ClaimRequest, through: Sql): Sql {
  return sql`
    SELECT event.*, ${matchesFilter(filter, sql`event.subject`)} AS mine
    FROM span, LATERAL (${consumer.log.events(sql`span.after`, through)}) event
    WHERE skip_before IS NULL OR event.created_at >= skip_before OR event.position > skip_through
    OFFSET 0`;
}

const wanted = sql`(mine OR ${declaredBy(sql`others`, sql`event.subject`)})`;

/** The events of the span that any declaration wants, unsorted. Only those are measured, which may unpack their metadata. */
export function wantedEvents(request: ClaimRequest): Sql {
  return sql`
    SELECT seq, position, ${eventSize} AS size, mine, id::text, subject::text, key::text, deliver_at, created_at
    FROM (${eventsOfSpan(request, sql`span.through`)}) event WHERE ${wanted}`;
}

/** Sets aside the events up to `through` that only a missing filter wants. */
export function setAsideUnwanted(request: ClaimRequest, through: Sql): Sql {
  const { consumer } = request;
  return sql`
    INSERT INTO ${consumer.shared('set_aside')}
    SELECT ${consumer.id}, seq, position, subject, false FROM (${eventsOfSpan(request, sql`greatest(span.after, ${through})`)}) event
    WHERE NOT ${wanted} AND ${declaredBy(consumer.own('filters'), sql`event.subject`)}
    ON CONFLICT DO NOTHING`;
}
