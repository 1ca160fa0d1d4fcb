import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import pg from 'pg';
import { expect, inject, onTestFinished } from 'vitest';
import type { Block } from '../docs/page.js';
import { databaseUrl } from '../support/harness.js';
import { env } from './user-app.js';

const PATIENCE = { timeout: 120_000, interval: 100 };

/** Someone who does what a page says, starting in `folder`, with an empty database and a free port. */
export async function reader(folder: string) {
  const [url, port, tarball] = [await emptyDatabase(), await freePort(), inject('tarball')];
  /** The `cd` and `export` lines so far, which a terminal would remember. */
  const remembered: string[] = [];
  /** What all terminals have shown since the last command was typed. */
  let screen = '';

  /** Types commands into a new terminal. What still runs when the test ends is killed. */
  function type(commands: string) {
    const typed = commands
      .replace(/postgres:\/\/\S+/g, url)
      .replaceAll('localhost:3000', `localhost:${port}`)
      .replaceAll(`path/to/${path.basename(tarball)}`, tarball);
    const shell = spawn('bash', ['-ec', [...remembered, typed].join('\n')], {
      cwd: folder,
      env: { ...env, DATABASE_URL: undefined, PORT: String(port), npm_config_audit: 'false' },
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    for (const line of typed.match(/^(cd|export) .*/gm) ?? []) {
      if (line.startsWith('cd ')) folder = path.join(folder, line.slice(3));
      else remembered.push(line);
    }
    screen = '';
    for (const output of [shell.stdout, shell.stderr]) output.on('data', (chunk) => (screen += chunk));

    let running = true;
    const ended = once(shell, 'close').finally(() => (running = false));
    async function stop(signal: NodeJS.Signals) {
      if (running) process.kill(-shell.pid!, signal);
      await ended;
    }
    onTestFinished(() => stop('SIGKILL'));
    return { ended, stop };
  }

  async function run(commands: string) {
    const [code] = await type(commands).ended;
    if (code !== 0) throw new Error(`${commands} failed:\n${screen}`);
  }

  /** Waits for these lines. Spacing may differ, and `…` stands for anything. */
  async function see(text: string) {
    for (const line of text.trim().split('\n')) {
      const literal = line.trim().replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
      const pattern = new RegExp(literal.replace(/ *… */g, '.*').replace(/ +/g, ' +'));
      await expect.poll(() => stripVTControlCharacters(screen), PATIENCE).toMatch(pattern);
    }
  }

  async function start(commands: string) {
    const { ended } = type(commands);
    const crashed = ended.then(() => Promise.reject(new Error(`The app has ended:\n${screen}`)));
    await Promise.race([crashed, expect.poll(() => isListening(port), PATIENCE).toBe(true)]);
  }

  /** Saves the blocks that name a file, types the commands, and looks for the output. */
  async function follow(blocks: Block[]) {
    for (const { language, name, code } of blocks) {
      if (name) fs.writeFileSync(path.join(folder, name), code);
      else if (language === 'sh') await (code.endsWith('npm start\n') ? start(code) : run(code));
      else if (language === 'text') await see(code);
      else throw new Error(`A reader would not know what to do with:\n${code}`);
    }
  }

  return { url, type, run, see, follow };
}

async function emptyDatabase() {
  const name = `reader_${randomUUID().replaceAll('-', '')}`;
  const admin = new pg.Pool({ connectionString: databaseUrl });
  await admin.query(`CREATE DATABASE ${name}`);
  onTestFinished(async () => {
    await admin.query(`DROP DATABASE ${name} WITH (FORCE)`);
    await admin.end();
  });
  return Object.assign(new URL(databaseUrl), { pathname: name }).href;
}

async function freePort() {
  const server = net.createServer().listen(0);
  await once(server, 'listening');
  const { port } = server.address() as net.AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function isListening(port: number) {
  const socket = net.connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
