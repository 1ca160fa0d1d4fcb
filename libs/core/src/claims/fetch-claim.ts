import { type Sql, sql } from '../database/sql.js';
import { eventColumns, type EventRow } from '../events/stored-event.js';
import { RUNNING, type TaskError } from '../tasks/task.js';
import type { ClaimRequest } from './claim-request.js';

/** The event's columns are null if it has been deleted. */
export interface ClaimedRow extends Omit<EventRow, 'id'> {
  id: string | null;
  seq: number;
  size: number;
  attempt_count: number;
  retry_count: number;
  attempted_error: TaskError[] | null;
  task_created_at: number;
  key_turn: number | null;
}

/** Reads what a claim took. It runs after the claim has committed, so a slow reader of bodies holds no lock. */
export function fetchClaim({ consumer, token }: ClaimRequest): Sql {
  return sql`
    SELECT ${eventColumns}, task.seq, task.size, attempt_count, retry_count, attempted_error, key_turn,
      task.created_at AS task_created_at
    FROM ${consumer.table} task
    LEFT JOIN LATERAL (SELECT * FROM ${consumer.stream.table} WHERE seq = task.seq OFFSET 0) event ON true
    WHERE task.state = ${RUNNING} AND task.claim = ${token}::uuid ORDER BY task.seq`;
}
