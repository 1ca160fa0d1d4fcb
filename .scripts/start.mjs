// Builds and runs apps/orders, on DATABASE_URL or on a throwaway PostgreSQL.
import { once } from 'node:events';
import net from 'node:net';
import { startPostgres } from './postgres.mjs';
import { fail, must, node, tsc } from './project.mjs';

const options = process.argv.slice(2);
if (options.some((option) => option !== '--once')) fail('Usage: npm start [-- --once]');

async function isFree(port) {
  const probe = net.createServer().listen(port, '127.0.0.1');
  const listening = await once(probe, 'listening').then(Boolean, () => false);
  if (listening) await once(probe.close(), 'close');
  return listening;
}

console.log('Building the package and the shop...');
await must(node(['.scripts/build.mjs']));
await must(tsc(['-p', 'apps/orders/tsconfig.app.json', '--noCheck']));

process.env.PORT ||= (await isFree(3000)) ? '3000' : '0';
if (!process.env.DATABASE_URL) {
  const postgres = await startPostgres();
  process.env.DATABASE_URL = postgres.url;
  console.log(`PostgreSQL runs at ${postgres.url} until the shop stops.`);
  process.once('beforeExit', () => void postgres.stop());
}

// In this process, so that no way of ending it can leave the shop running.
await import('../apps/orders/dist/main.js');

// Nest repeats a signal once it has shut down. Outliving that lets this process wait for PostgreSQL to stop.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
