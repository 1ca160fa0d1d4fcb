// A throwaway PostgreSQL on loopback, for the example, the tests, the benchmark and the fault runs.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

// PostgreSQL refuses to run as root, so root runs it as "nobody".
export const serverUser = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

export async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Copies the embedded binaries, because "nobody" may be unable to read the checkout. */
async function copyEmbeddedBinaries(directory) {
  const platform = process.platform === 'win32' ? 'windows' : process.platform;
  const { pg_ctl } = await import(`@embedded-postgres/${platform}-${process.arch}`);
  const native = path.join(directory, 'native');
  await fs.cp(path.dirname(path.dirname(pg_ctl)), native, { recursive: true, verbatimSymlinks: true });
  // The package makes these links in an install script, which npm may have been told to skip.
  const links = await fs.readFile(path.join(native, 'pg-symlinks.json'), 'utf8').then(JSON.parse, () => []);
  for (const link of links) {
    const target = path.join(directory, link.target);
    await fs.rm(target, { force: true });
    await fs.symlink(path.join(directory, link.source), target);
  }
  const bin = path.join(native, 'bin');
  for (const name of await fs.readdir(bin)) await fs.chmod(path.join(bin, name), 0o755);
  return bin;
}

/**
 * Starts a new cluster. It is stopped and deleted by `stop()`, or when this process ends in any way.
 *
 * `bin` is a folder of PostgreSQL binaries (default: `POSTGRES_BIN`, else the embedded ones).
 * `settings` go into postgresql.conf. `initialize({ data, run })` replaces initdb, e.g. for a standby.
 */
export async function startPostgres({ bin = process.env.POSTGRES_BIN, settings = {}, initialize } = {}) {
  const directory = await fs.mkdtemp(path.join(os.tmpdir(), 'kanthorq-postgres-'));
  const binaries = bin || (await copyEmbeddedBinaries(directory));
  if (serverUser.uid) await fs.chown(directory, serverUser.uid, serverUser.gid);
  const data = path.join(directory, 'data');
  const log = path.join(directory, 'postgres.log');

  const janitor = spawn(
    process.execPath,
    [fileURLToPath(new URL('postgres-janitor.mjs', import.meta.url)), binaries, directory],
    { detached: true, stdio: ['pipe', 'ignore', 'ignore'] },
  );
  const cleaned = once(janitor, 'exit');
  janitor.unref();
  janitor.stdin.unref();

  const run = (program, args) =>
    promisify(execFile)(path.join(binaries, program), args, { ...serverUser, cwd: directory });
  const control = (...args) => run('pg_ctl', ['-D', data, '-l', log, '-w', ...args]);

  if (initialize) await initialize({ data, run });
  else await run('initdb', ['-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N']);

  const port = await freePort();
  const all = { listen_addresses: '127.0.0.1', port, unix_socket_directories: '', ...settings };
  const lines = Object.entries(all).map(([name, value]) => `${name} = '${value}'\n`);
  await fs.appendFile(path.join(data, 'postgresql.conf'), lines.join(''));
  try {
    await control('start');
  } catch (cause) {
    throw new Error(`PostgreSQL did not start:\n${await fs.readFile(log, 'utf8')}`, { cause });
  }

  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    port,
    directory,
    data,
    log,
    run,
    /** Runs pg_ctl on this cluster, e.g. `control('restart', '-m', 'immediate')`. */
    control,
    async stop() {
      janitor.ref();
      janitor.stdin.end();
      await cleaned;
    },
  };
}
