// What the server itself saw, by pg_stat_statements.
import type pg from 'pg';

const OF_DATABASE: string =
  'pg_stat_statements WHERE dbid = (SELECT oid FROM pg_database WHERE datname = $1)';

/** Applies to connections opened afterwards. `all` adds the statements inside functions. */
export async function trackStatements(
  admin: pg.Client,
  database: string,
  track: 'top' | 'all',
): Promise<void> {
  await admin.query(`ALTER DATABASE ${database} SET compute_query_id = on`);
  await admin.query(`ALTER DATABASE ${database} SET pg_stat_statements.track = '${track}'`);
}

export async function resetStatements(admin: pg.Client): Promise<void> {
  await admin.query('SELECT pg_stat_statements_reset()');
}

/** Statements that clients sent, BEGIN and COMMIT included. */
export async function countStatements(admin: pg.Client, database: string): Promise<number> {
  const { rows } = await admin.query<{ calls: string }>(
    `SELECT coalesce(sum(calls), 0) AS calls FROM ${OF_DATABASE} AND toplevel`,
    [database],
  );
  return Number(rows[0]!.calls);
}

export async function describeStatements(admin: pg.Client, database: string): Promise<string> {
  const { rows } = await admin.query<{ entry: string }>(
    `SELECT format(E'-- %s ms, %s calls, %s rows, %s blocks, %s WAL bytes%s\\n%s\\n',
       round(total_exec_time), calls, rows, shared_blks_hit + shared_blks_read, wal_bytes,
       CASE WHEN NOT toplevel THEN ', nested' END, query) AS entry
     FROM ${OF_DATABASE} ORDER BY total_exec_time DESC LIMIT 30`,
    [database],
  );
  return rows.map(({ entry }) => entry).join('\n');
}
