import { type Sql, sql } from '../database/sql.js';
import { AVAILABLE, RETRYABLE } from '../tasks/task.js';
import { advanceKeys, anyFreedKeys, forgetIdleKeys } from './advance-keys.js';
import { anyAbandoned, claimAbandoned } from './claim-abandoned.js';
import { claimDue, dueIn } from './claim-due.js';
import type { ClaimRequest } from './claim-request.js';
import { fetchNewTasks, fetchTasks } from './fetch-claim.js';
import { clearOldTasks, pullEvents, type PullRequest, sequenceIfCaughtUp } from './pull-events.js';

/** What the statement after the lock says of the consumer. There is no row if it has been deleted. */
export interface TermsRow {
  paused: boolean;
  ordered: 'continue' | 'block' | null;
  attempt_max: number;
  visibility_timeout: number;
  unsequenced: boolean | null;
}

/** One round trip: lock, read the terms, claim, commit, and then fetch what was claimed. */
export interface ClaimTrip {
  statements: Sql[];
  fetch: Sql;
}

function trip(
  { consumer }: ClaimRequest,
  claiming: Sql[],
  fetch: Sql,
  sequence: Sql = sql`false`,
): ClaimTrip {
  const readTerms = sql`
    SELECT paused, ordered, attempt_max, visibility_timeout, ${sequence} AS unsequenced FROM (${consumer.row}) consumer`;
  return { statements: [consumer.lock, readTerms, ...claiming], fetch };
}

export function logTrip(request: PullRequest, also: { clearing: boolean; forgetting: boolean }): ClaimTrip {
  const claiming = [
    ...(also.clearing ? [clearOldTasks(request)] : []),
    ...(also.forgetting ? [forgetIdleKeys(request.consumer)] : []),
    pullEvents(request),
  ];
  return trip(request, claiming, fetchNewTasks(request), sequenceIfCaughtUp(request));
}

export function keysTrip(request: ClaimRequest): ClaimTrip {
  return trip(
    request,
    [advanceKeys(request), sql`SELECT ${anyFreedKeys(request.consumer)} AS more`],
    fetchTasks(request),
  );
}

export function dueTrip(request: ClaimRequest, source: 'available' | 'retryable'): ClaimTrip {
  const state = source === 'available' ? AVAILABLE : RETRYABLE;
  const next = sql`SELECT ${dueIn(request.consumer, request.filter, state)} AS next`;
  return trip(request, [claimDue(request, state), next], fetchTasks(request));
}

export function abandonedTrip(request: ClaimRequest, suspect: boolean): ClaimTrip {
  const more = sql`SELECT ${anyAbandoned(request.consumer, request.filter, suspect)} AS more`;
  return trip(request, [claimAbandoned(request, suspect), more], fetchTasks(request));
}
