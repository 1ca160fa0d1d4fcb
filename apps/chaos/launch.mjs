// `npm run chaos`: bundles the run from source, apart from the package's own build, and starts it.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { bundle } from './bundle.mjs';
import { SABOTAGE } from './sabotage.mjs';

const home = path.dirname(fileURLToPath(import.meta.url));
fs.mkdirSync(path.join(home, 'dist'), { recursive: true });
const out = fs.mkdtempSync(path.join(home, 'dist', 'run-'));
process.on('exit', () => fs.rmSync(out, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const sources = (...names) => names.map((name) => path.join(home, 'src', `${name}.ts`));
await bundle(sources('main'), out);
for (const [variant, patch] of [['intact'], ...Object.entries(SABOTAGE)])
  await bundle(sources('publisher', 'worker'), path.join(out, variant), patch);
await import(pathToFileURL(path.join(out, 'main.js')).href);
