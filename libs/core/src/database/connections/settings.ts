import { MAX_TIMER } from '../../support/rules.js';
import { raw, type Sql, sql } from '../sql.js';

/**
 * `cached` is for the statements that run all day. They are prepared once and held to index scans,
 * because a plan made while a table was empty would otherwise scan all of it for ever.
 * `fresh` is for reports and administration, which PostgreSQL plans for their values.
 */
export type Planning = 'cached' | 'fresh';

/** How long a statement waits for a lock on the server. Beyond that, it waits in its share's line. */
const LOCK_TIMEOUT = 250;

/** For connections that are ours alone. */
export const CONNECTION_SETTINGS: Record<string, string> = {
  // The pool closes its own idle connections, and the listening one is idle by nature.
  idle_session_timeout: '0',
  // The server lets go of the locks of a client that has vanished in 30 seconds, and not in two hours.
  tcp_keepalives_idle: '15',
  tcp_keepalives_interval: '5',
  tcp_keepalives_count: '3',
};

/** Overrides whatever defaults the database or the role has. */
export function sessionSettings(planning: Planning, timeout: number): Record<string, string> {
  const scans = planning === 'fresh' ? 'on' : 'off';
  return {
    default_transaction_isolation: 'read committed',
    search_path: 'pg_catalog, pg_temp',
    statement_timeout: String(Math.ceil(Math.min(timeout, MAX_TIMER))),
    lock_timeout: String(LOCK_TIMEOUT),
    // A pipeline that is cut off halfway holds its locks while no statement runs, so only this ends it.
    transaction_timeout: String(Math.ceil(Math.min(timeout * 1.5, MAX_TIMER))),
    jit: 'off',
    max_parallel_workers_per_gather: '0',
    plan_cache_mode: planning === 'fresh' ? 'auto' : 'force_generic_plan',
    enable_seqscan: scans,
    enable_bitmapscan: scans,
    enable_hashjoin: scans,
    enable_mergejoin: scans,
  };
}

/** Until the transaction ends. */
export function applyLockTimeout(timeout: number): Sql {
  return sql`SELECT pg_catalog.set_config('lock_timeout', ${Math.ceil(timeout)}, true)`;
}

/** Skips what this version of PostgreSQL lacks. */
export function applySettings(settings: Record<string, string>, scope: 'session' | 'transaction'): Sql {
  // A running transaction_timeout takes a new value only after it has been turned off.
  const names = ['transaction_timeout', ...Object.keys(settings), 'client_encoding'];
  const values = ['0', ...Object.values(settings)];
  // A SQL_ASCII database may hold bytes that are not UTF-8. Unconverted, they read as U+FFFD, and fail no statement.
  return sql`
    SELECT pg_catalog.count(pg_catalog.set_config(key, value, ${raw(String(scope === 'transaction'))}))
    FROM unnest(${names}::text[], ${values}::text[] || pg_catalog.getdatabaseencoding()::text) setting (key, value)
    WHERE pg_catalog.current_setting(key, true) IS NOT NULL`;
}
