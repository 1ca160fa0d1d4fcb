// A throwaway PostgreSQL on loopback, for the example, the tests, the benchmark and the fault runs.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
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

const OLDEST = 15;
const DEBIAN = '/usr/lib/postgresql';

/** The newest server from Debian's or Ubuntu's packages, if there is one. */
async function findInstalledBinaries() {
  const versions = (await fs.readdir(DEBIAN).catch(() => [])).map(Number).filter((major) => major >= OLDEST);
  return versions
    .toSorted((a, b) => b - a)
    .map((major) => path.join(DEBIAN, String(major), 'bin'))
    .find((bin) => existsSync(path.join(bin, 'initdb')));
}

/** For a machine that has nothing but Node. They are copied, because "nobody" may be unable to read the checkout. */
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

/** A new folder in Linux's shared memory, unless that is small, as in a container. */
async function folderInMemory() {
  const { bavail = 0, bsize = 0 } = await fs.statfs('/dev/shm').catch(() => ({}));
  if (bavail * bsize < 3e9) return undefined;
  const folder = await fs.mkdtemp('/dev/shm/kanthorq-postgres-');
  if (serverUser.uid) await fs.chown(folder, serverUser.uid, serverUser.gid);
  return folder;
}

/**
 * Starts a new cluster. It is stopped and deleted by `stop()`, or when this process ends in any way.
 *
 * `bin` is a folder of PostgreSQL binaries, or `embedded` (default: `POSTGRES_BIN`, else installed ones, else embedded).
 * `settings` go into postgresql.conf. `initialize({ data, run })` replaces initdb, e.g. for a standby.
 * `inMemory` keeps the data off the disk where it can.
 */
export async function startPostgres({
  bin = process.env.POSTGRES_BIN,
  settings = {},
  initialize,
  inMemory = false,
} = {}) {
  const directory = await fs.mkdtemp(path.join(os.tmpdir(), 'kanthorq-postgres-'));
  const installed = bin === 'embedded' ? undefined : bin || (await findInstalledBinaries());
  const binaries = installed ?? (await copyEmbeddedBinaries(directory));
  if (serverUser.uid) await fs.chown(directory, serverUser.uid, serverUser.gid);
  const data = (inMemory && (await folderInMemory())) || path.join(directory, 'data');
  const log = path.join(directory, 'postgres.log');

  const janitor = spawn(
    process.execPath,
    [fileURLToPath(new URL('postgres-janitor.mjs', import.meta.url)), binaries, directory, data],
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
