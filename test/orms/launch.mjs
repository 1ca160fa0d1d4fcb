// `npm run test:orms`: installs the ORMs, checks the tests' types, and runs them on Node 22. Arguments go to vitest.
import fs from 'node:fs';
import path from 'node:path';
import { must, npm, readJson, root, run, tsc } from '../../.scripts/project.mjs';

const home = path.join(root, 'test/orms');
const installed = (...parts) => path.join(home, 'node_modules', ...parts);
const node = installed('node/bin', process.platform === 'win32' ? 'node.exe' : 'node');
const inHome = (...args) =>
  must(npm([...args, '--no-audit', '--no-fund', '--loglevel=error'], { cwd: home }));

function isInstalled([name, version]) {
  return (
    fs.existsSync(installed(name, 'package.json')) &&
    readJson(installed(name), 'package.json').version === version
  );
}

if (!Object.entries(readJson(home, 'package.json').dependencies).every(isInstalled)) {
  await inHome('install', '--no-save', '--ignore-scripts');
}
if (!fs.existsSync(node)) await inHome('rebuild', 'node');
if (!fs.existsSync(installed('libpq/build/Release/addon.node'))) {
  // pg-native is compiled for the Node that will load it, whose package brings its headers.
  const packages = installed('node/node_modules');
  const headers = fs
    .readdirSync(packages)
    .find((name) => fs.existsSync(path.join(packages, name, 'include')));
  await inHome('rebuild', 'libpq', `--nodedir=${path.join(packages, headers)}`);
}
if (!fs.existsSync(installed('.prisma/client/schema.prisma'))) {
  // Generating does not use the schema engine, so any existing file spares its download.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: node, CHECKPOINT_DISABLE: '1' };
  await must(run(node, [installed('prisma/build/index.js'), 'generate'], { cwd: home, env }));
}
await must(tsc(['-p', home]));
const vitest = path.join(root, 'node_modules/vitest/vitest.mjs');
await must(run(node, [vitest, 'run', '--config', 'test/orms/vitest.config.ts', ...process.argv.slice(2)]));
