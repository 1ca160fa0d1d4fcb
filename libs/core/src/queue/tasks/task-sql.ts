import { now, raw, type Sql, sql } from '../../database/sql.js';
import { leavingLine } from './key-line.js';

const MAX_ERRORS = 50;

/** `attempted_error` with one more entry, given as jsonb with a message and a stack. */
export function withError(failure: Sql): Sql {
  return sql`(
    CASE WHEN jsonb_array_length(attempted_error) >= ${raw(MAX_ERRORS)} THEN attempted_error - 0
      ELSE coalesce(attempted_error, '[]') END
    || jsonb_build_array(${failure} || jsonb_build_object('at', ${now})))`;
}

/** `attempted_error` with one more entry from the engine itself. */
export function withNote(message: Sql | string): Sql {
  return withError(sql`jsonb_build_object('message', ${message}::text, 'stack', '')`);
}

/** The SET clause that ends a task unhandled, given the consumer's `ordered`. Under `block` it stays in line. */
export function givingUp(state: Sql, ordered: Sql): Sql {
  return sql`state = ${state}, finalized_at = ${now}, ${leavingLine(sql`${ordered} = 'block'`)}`;
}
