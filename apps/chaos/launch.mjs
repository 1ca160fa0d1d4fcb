// `npm run chaos`: bundles the run from source, apart from the package's own build, and starts it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { fail, root } from '../../.scripts/project.mjs';
import { bundle } from './bundle.mjs';
import { SABOTAGE } from './sabotage.mjs';

const home = path.dirname(fileURLToPath(import.meta.url));
fs.mkdirSync(path.join(home, 'dist'), { recursive: true });
const out = fs.mkdtempSync(path.join(home, 'dist', 'run-'));
process.on('exit', () => fs.rmSync(out, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

/** Unpacks the library of another commit. The run itself, and the dependencies, stay this checkout's. */
function checkOut(ref) {
  const archive = path.join(out, 'library.tar');
  const steps = [
    ['git', 'archive', '--output', archive, '--end-of-options', ref, 'libs'],
    ['tar', '-xf', archive, '-C', out],
  ];
  for (const [program, ...args] of steps) {
    if (spawnSync(program, args, { cwd: root, stdio: 'inherit' }).status !== 0)
      fail(`Cannot unpack the commit "${ref}". A shallow clone may need "git fetch --unshallow".`);
  }
  return out;
}

const sources = (...names) => names.map((name) => path.join(home, 'src', `${name}.ts`));
const { commit } = parseArgs({ options: { commit: { type: 'string' } }, strict: false }).values;
const library = typeof commit === 'string' ? checkOut(commit) : root;
await bundle(sources('main'), out, undefined, library);
for (const [variant, patch] of [['intact'], ...(library === root ? Object.entries(SABOTAGE) : [])])
  await bundle(sources('publisher', 'worker', 'nest-worker'), path.join(out, variant), patch, library);
await import(pathToFileURL(path.join(out, 'main.js')).href);
