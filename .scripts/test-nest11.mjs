// Runs the tests that involve Nest or TypeORM on Nest 11 and TypeORM 0.3, in a copy. Arguments narrow them.
import fs from 'node:fs';
import path from 'node:path';
import { copyProject, manifest, must, npm, readJson, root } from './project.mjs';

const copy = copyProject();
process.on('exit', () => fs.rmSync(copy, { recursive: true, force: true }));

const older = readJson(root, 'test/packaging/fixtures/nest11/package.json').dependencies;
const { packages } = readJson(root, 'package-lock.json');
const devDependencies = {};
for (const name of Object.keys(manifest.devDependencies)) {
  const swapped = name.startsWith('@nestjs/') || name === 'typeorm';
  devDependencies[name] = swapped ? (older[name] ?? '^11') : packages[`node_modules/${name}`].version;
}
fs.writeFileSync(path.join(copy, 'package.json'), JSON.stringify({ ...manifest, devDependencies }));
fs.rmSync(path.join(copy, 'package-lock.json'));
await must(npm(['install', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: copy }));
await must(npm(['ls', '--depth=0', '@nestjs/core', 'typeorm'], { cwd: copy }));

const suites = [
  ...['nestjs', 'microservices', 'testing', 'terminus', 'dashboard'].map((name) => `libs/${name}/`),
  'libs/core/src/database/',
  'test/nestjs/',
  'apps/orders/',
];
const asked = process.argv.slice(2);
await must(npm(['test', '--', ...(asked.length > 0 ? asked : suites)], { cwd: copy }));
