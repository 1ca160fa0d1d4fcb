// What the other scripts know about this checkout. It needs nothing installed.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = path.dirname(path.dirname(fileURLToPath(import.meta.url)));

export const readJson = (...parts) => JSON.parse(fs.readFileSync(path.join(...parts), 'utf8'));

export const manifest = readJson(root, 'package.json');

export function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Runs a program on this terminal, passes signals on to it, and returns its exit code. */
export async function run(program, args, options) {
  const child = spawn(program, args, { cwd: root, stdio: 'inherit', ...options });
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  const forward = (signal) => child.kill(signal);
  for (const signal of signals) process.on(signal, forward);
  const [code] = await once(child, 'exit');
  for (const signal of signals) process.off(signal, forward);
  return code ?? 1;
}

export function node(args, options) {
  return run(process.execPath, args, options);
}

export function npm(args, options) {
  const cli = process.env.npm_execpath;
  return cli?.endsWith('npm-cli.js') ? node([cli, ...args], options) : run('npm', args, options);
}

export function tsc(args) {
  return node([path.join(root, 'node_modules/typescript/bin/tsc'), ...args]);
}

/** Ends this script unless the step succeeds. The step has said why. */
export async function must(step) {
  const code = await step;
  if (code !== 0) process.exit(code);
}

/** Writes the sources that are made from others. */
export async function generateSources() {
  const { default: buildAssets } = await import('../libs/dashboard/build-assets.mjs');
  await buildAssets();
}

/** Copies what a clone would hold, with the changes that are not committed yet, to a new temporary folder. */
export function copyProject() {
  const copy = fs.mkdtempSync(path.join(os.tmpdir(), 'kanthorq-copy-'));
  const args = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const file of execFileSync('git', args, { cwd: root, encoding: 'utf8' }).split('\0')) {
    if (file && fs.existsSync(path.join(root, file))) fs.cpSync(path.join(root, file), path.join(copy, file));
  }
  return copy;
}
