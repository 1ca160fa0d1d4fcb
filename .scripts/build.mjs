// Builds the package into dist/, as ESM and as CommonJS. `--out folder` builds a copy of the package there instead.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { fail, generateSources, manifest, readJson, root, tsc } from './project.mjs';

const FORMATS = ['esm', 'cjs'];

const { values } = parseArgs({ options: { out: { type: 'string', default: root } } });
const out = path.resolve(values.out);
const dist = path.join(out, 'dist');

if (fs.existsSync(out) && fs.readdirSync(out).length > 0) {
  const ours = fs.existsSync(path.join(out, 'package.json')) && readJson(out, 'package.json').name;
  if (ours !== manifest.name) fail(`${out} holds other files. Give --out a new or empty folder.`);
}
fs.rmSync(dist, { recursive: true, force: true });
fs.mkdirSync(path.join(dist, 'cjs'), { recursive: true });
if (out !== root) fs.copyFileSync(path.join(root, 'package.json'), path.join(out, 'package.json'));
fs.writeFileSync(path.join(dist, 'cjs/package.json'), '{ "type": "commonjs" }\n');

await generateSources();
const codes = await Promise.all(
  FORMATS.map((format) =>
    tsc(['-p', `.scripts/tsconfig.${format}.json`, '--outDir', path.join(dist, format)]),
  ),
);
if (codes.some((code) => code !== 0)) fail('The build failed.');

// The errors' typings name ErrorOptions and `cause`, which an app that targets ES2021 would lack.
for (const format of FORMATS) {
  const typings = path.join(dist, format, 'libs/core/src/support/errors.d.ts');
  fs.writeFileSync(typings, `/// <reference lib="es2022.error" />\n${fs.readFileSync(typings, 'utf8')}`);
}

const entryPoints = Object.values(manifest.exports).flatMap((entry) =>
  entry.import ? Object.values(entry) : [],
);
const missing = entryPoints.filter((file) => !fs.existsSync(path.join(out, file)));
if (missing.length > 0) fail(`The build made no ${missing.join(', ')}.`);
fs.chmodSync(path.join(out, manifest.bin.kanthorq), 0o755);
