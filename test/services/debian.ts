import { onTestFinished } from 'vitest';
import { startPostgres } from '../../.scripts/postgres.mjs';

/** A cluster from Debian's packages, which have the client programs too. It lasts for the running test. */
export async function startCluster(options: Parameters<typeof startPostgres>[0] = {}) {
  const postgres = await startPostgres({
    bin: process.env.POSTGRES_BIN ?? '/usr/lib/postgresql/15/bin',
    ...options,
  });
  onTestFinished(() => postgres.stop());
  return postgres;
}
