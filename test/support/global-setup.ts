import { startPostgres } from '../../.scripts/postgres.mjs';

/** Every test creates and drops a schema, and would spend most of its time on the disk. None crashes this server. */
const SETTINGS = { max_connections: 300, fsync: 'off', full_page_writes: 'off' };

/** Gives every test `DATABASE_URL`: the caller's, or that of a server that lasts for this run. */
export default async function setup() {
  if (process.env.DATABASE_URL) return undefined;
  const postgres = await startPostgres({ settings: SETTINGS, inMemory: true });
  process.env.DATABASE_URL = process.env.TEST_SERVER_URL = postgres.url;
  return postgres.stop;
}
