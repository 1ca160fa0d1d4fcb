// What is not broken yet.
import { now, sql } from '../../database/sql.js';
import { AVAILABLE, DISCARDED, RETRYABLE, RUNNING } from '../../queue/tasks/task.js';
import type { Engine } from '../../runtime/engine.js';
import { quote } from '../../support/text.js';
import type { Catalog } from './catalog.js';
import { counted, type Diagnosis, listed } from './finding.js';

/** In seconds. */
const OLD_TRANSACTION = 60;

const UNSAFE_WHEN_OFF: Record<string, string> = {
  fsync: 'a power cut can corrupt the database',
  full_page_writes: 'a power cut can corrupt the database, unless its storage writes whole pages',
  synchronous_commit: 'a crash can lose events whose send has resolved',
  autovacuum: 'the tables of tasks and claims grow and slow down',
};

export async function advise(engine: Engine, catalog: Catalog): Promise<Diagnosis[]> {
  return [
    ...(await abandonedConsumers(engine, catalog)),
    ...(await oldTransactions(engine)),
    ...(await streamsWithoutRetention(engine, catalog)),
    ...(await unsafeSettings(engine)),
    ...(await unloggedTables(engine)),
    ...(await automaticPublications(engine)),
  ];
}

async function abandonedConsumers({ db, tables }: Engine, catalog: Catalog): Promise<Diagnosis[]> {
  const idle = await db.read<{ name: string; unread: boolean | null }>(sql`
    SELECT consumer.name, position < (SELECT max(last_position) FROM ${tables.commitLog} WHERE stream_number = stream.number)
      OR EXISTS (SELECT FROM ${tables.arrivals} WHERE stream_number = stream.number) AS unread
    FROM ${tables.consumers} consumer JOIN ${tables.streams} stream ON stream.name = stream_name
    WHERE max_age IS NOT NULL AND consumer.number NOT IN (
      SELECT consumer_number FROM ${tables.declarations} JOIN ${tables.workers} worker ON worker.id = worker_id
      WHERE ended_at IS NULL AND expires_at > ${now})
    ORDER BY 1`);
  const found: Diagnosis[] = [];
  for (const { name, unread } of idle) {
    const consumer = catalog.consumers.find((one) => one.name === name);
    if (!consumer?.exists) continue;
    const unfinished = sql`
      SELECT FROM ${tables.named(consumer.tableName)} WHERE lane IN (${AVAILABLE}, ${RUNNING}, ${RETRYABLE}, ${DISCARDED}) LIMIT 1`;
    if (!unread && (await db.read(unfinished)).length === 0) continue;
    found.push({
      code: 'consumer-abandoned',
      stream: consumer.stream,
      consumer: name,
      message: `Nobody runs the consumer ${quote(name)}, and retention keeps the events of ${quote(consumer.stream)} that it has not handled.`,
      fix: 'Start its subscribers, or remove it with "kanthorq consumers delete".',
    });
  }
  return found;
}

/** It shows no statement, which might hold a secret. Other roles' sessions are seen only with pg_read_all_stats. */
async function oldTransactions({ db }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<{ pid: number | null; name: string; role: string; seconds: number }>(sql`
    SELECT * FROM (
      SELECT pid, application_name AS name, usename AS role, floor(date_part('epoch', clock_timestamp() - xact_start)) AS seconds
      FROM pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()
      UNION ALL
      SELECT NULL, gid, owner, floor(date_part('epoch', clock_timestamp() - prepared))
      FROM pg_prepared_xacts WHERE database = current_database()
    ) open WHERE seconds >= ${OLD_TRANSACTION} ORDER BY seconds DESC LIMIT 20`);
  return rows.map(({ pid, name, role, seconds }) => ({
    code: 'transaction-old',
    message:
      `${pid === null ? `The prepared transaction ${quote(name)}` : `A transaction of process ${pid}${name ? ` (${quote(name)})` : ''}`} of the role ${quote(role)} ` +
      `has been open for ${counted(Math.floor(seconds / 60), 'minute')}. Its events and acks wait for it, and no dead row can be vacuumed.`,
    fix:
      pid === null
        ? 'End it with COMMIT PREPARED or ROLLBACK PREPARED.'
        : `End it, if need be with SELECT pg_terminate_backend(${pid}); and set idle_in_transaction_session_timeout on the app's role.`,
  }));
}

async function streamsWithoutRetention({ db, tables }: Engine, catalog: Catalog): Promise<Diagnosis[]> {
  const unlimited = await db.read<{ name: string }>(
    sql`SELECT name FROM ${tables.streams} WHERE max_age IS NULL`,
  );
  const names: string[] = [];
  for (const { name, table, exists } of catalog.streams) {
    if (!exists || !unlimited.some((stream) => stream.name === name)) continue;
    // A store's messages never age.
    const [newest] = await db.read<{ version: number | null }>(
      sql`SELECT version FROM ${table} ORDER BY seq DESC LIMIT 1`,
    );
    if (!newest?.version) names.push(name);
  }
  if (names.length === 0) return [];
  return [
    {
      code: 'retention-unset',
      message: `With no retention, events are kept for ever in ${listed(names)}.`,
      fix: 'If they may go after a time, call q.stream(name).setRetention({ maxAge }).',
    },
  ];
}

async function unsafeSettings({ db }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<{ name: string; role: string | null }>(sql`
    SELECT name, NULL AS role FROM unnest(${Object.keys(UNSAFE_WHEN_OFF)}::text[]) name WHERE current_setting(name) = 'off'
    UNION ALL
    SELECT 'synchronous_commit', rolname FROM pg_db_role_setting JOIN pg_roles ON oid = setrole, unnest(setconfig) setting
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      AND setting ~* '^synchronous_commit=(off|false|no|0)$' AND rolname <> session_user`);
  return rows.map(({ name, role }) => ({
    code: 'durability-unsafe',
    message: `${name} is off${role === null ? '' : ` for the role ${quote(role)}`}, so ${UNSAFE_WHEN_OFF[name]}.`,
    fix: `Set ${name} = on, unless this database is disposable.`,
  }));
}

async function unloggedTables({ db, tables }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<{ name: string }>(sql`
    SELECT relname AS name FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = ${tables.schema} AND relkind = 'r' AND relpersistence = 'u' AND starts_with(relname, 'kanthorq_')
      AND relname NOT IN ('kanthorq_requests', 'kanthorq_replies') ORDER BY 1`);
  return rows.map(({ name }) => ({
    code: 'durability-unsafe',
    message: `The table ${quote(name)} is unlogged, so a crash empties it.`,
    fix: `ALTER TABLE ${tables.qualify(name)} SET LOGGED;`,
  }));
}

async function automaticPublications({ db, tables }: Engine): Promise<Diagnosis[]> {
  const rows = await db.read<{ name: string }>(sql`
    SELECT pubname AS name FROM pg_publication WHERE puballtables OR oid IN (
      SELECT pnpubid FROM pg_publication_namespace JOIN pg_namespace ON pg_namespace.oid = pnnspid WHERE nspname = ${tables.schema})
    ORDER BY 1`);
  return rows.map(({ name }) => ({
    code: 'publication-automatic',
    message: `The publication ${quote(name)} takes in new tables by itself, so a new consumer or stream halts its subscribers until they have that table too.`,
    fix: 'Publish a list of tables instead, or follow "Logical replication" in docs/operations.md.',
  }));
}
