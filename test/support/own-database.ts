// Creating or dropping a schema makes PostgreSQL plan every prepared statement of that database again.
// So on the suite's own server, each worker has a database to itself.
import { query } from '../../apps/chaos/src/ledger.js';

const server = process.env.TEST_SERVER_URL;
if (server) {
  const name = `worker_${process.env.VITEST_POOL_ID}`;
  const found = await query(server, `SELECT FROM pg_database WHERE datname = '${name}'`);
  if (found.length === 0) await query(server, `CREATE DATABASE ${name} TEMPLATE template0`);
  process.env.DATABASE_URL = Object.assign(new URL(server), { pathname: name }).href;
}
