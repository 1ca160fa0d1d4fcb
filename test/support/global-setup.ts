import { startPostgres } from '../../.scripts/postgres.mjs';

/** Gives every test `DATABASE_URL`: the caller's, or that of a server that lasts for this run. */
export default async function setup() {
  if (process.env.DATABASE_URL) return undefined;
  const postgres = await startPostgres({ settings: { max_connections: 300 } });
  process.env.DATABASE_URL = postgres.url;
  return postgres.stop;
}
