import { MAX_TIMER } from '../support/rules.js';
import { raw, type Sql, sql } from './sql.js';

/**
 * `cached` is for the statements that run all day. They are prepared once and held to index scans,
 * because a plan made while a table was empty would otherwise scan all of it for ever.
 * `fresh` is for reports and administration, which PostgreSQL plans for their values.
 */
export type Planning = 'cached' | 'fresh';

/** The server lets go of the locks of a client that has vanished in 30 seconds, and not in two hours. */
export const KEEPALIVE: Record<string, string> = {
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
    lock_timeout: String(Math.ceil(Math.min(timeout / 4, MAX_TIMER))),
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

/** Skips what this version of PostgreSQL lacks. */
export function applySettings(settings: Record<string, string>, scope: 'session' | 'transaction'): Sql {
  // A running transaction_timeout takes a new value only after it has been turned off.
  const names = ['transaction_timeout', ...Object.keys(settings)];
  const values = ['0', ...Object.values(settings)];
  return sql`
    SELECT pg_catalog.count(pg_catalog.set_config(key, value, ${raw(String(scope === 'transaction'))}))
    FROM unnest(${names}::text[], ${values}::text[]) setting (key, value)
    WHERE pg_catalog.current_setting(key, true) IS NOT NULL`;
}
