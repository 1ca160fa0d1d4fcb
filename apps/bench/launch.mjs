// `npm run bench`: installs what is missing, builds, and hands over to the benchmark's own Node.
import { spawn, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const bench = path.dirname(fileURLToPath(import.meta.url));
const root = path.join(bench, '..', '..');
const dist = path.join(bench, 'dist');
const node = path.join(bench, 'node_modules/node/bin', process.platform === 'win32' ? 'node.exe' : 'node');
const tsc = path.join(root, 'node_modules/typescript/bin/tsc');

const readJson = (...parts) => JSON.parse(fs.readFileSync(path.join(...parts), 'utf8'));

function fail(message) {
  console.error(message);
  process.exit(1);
}

function install(directory) {
  console.error(`Installing the dependencies of ${directory}`);
  // The peers ask for Node 22, and this may be an older one: they will not run on it.
  const { status } = spawnSync('npm install --loglevel=error', {
    cwd: directory,
    stdio: 'inherit',
    shell: true,
  });
  if (status !== 0) fail(`"npm install" failed in ${directory}.`);
}

function isInstalled([name, version]) {
  const manifest = path.join(bench, 'node_modules', name, 'package.json');
  return fs.existsSync(manifest) && readJson(manifest).version === version;
}

/** Compiles the benchmark and the library's sources, as a package that resolves `nestjs-kanthorq` to itself. */
function build() {
  fs.rmSync(dist, { recursive: true, force: true });
  const { status } = spawnSync(node, [tsc, '-p', bench, '--noCheck'], { stdio: 'inherit' });
  if (status !== 0) console.error('The build had errors. Contenders that need those files will fail.');

  const name = 'nestjs-kanthorq';
  const entryPoints = Object.entries(readJson(root, 'tsconfig.json').compilerOptions.paths).map(
    ([specifier, [source]]) => [specifier.replace(name, '.'), source.replace(/\.ts$/, '.js')],
  );
  const manifest = { name, type: 'module', exports: Object.fromEntries(entryPoints) };
  fs.writeFileSync(path.join(dist, 'package.json'), JSON.stringify(manifest, null, 2));
  // The original is used, not a copy, because it starts its neighbours by path.
  fs.mkdirSync(path.join(dist, '.scripts'));
  fs.writeFileSync(
    path.join(dist, '.scripts/postgres.mjs'),
    "export * from '../../../../.scripts/postgres.mjs';\n",
  );
}

if (!fs.existsSync(tsc)) install(root);
if (!Object.entries(readJson(bench, 'package.json').dependencies).every(isInstalled)) install(bench);
if (!fs.existsSync(node)) {
  fail(
    `Node 22 is missing: its package fetches it in an install script. Allow that script, then run "npm rebuild node" in ${bench}.`,
  );
}
build();

const main = spawn(node, [path.join(dist, 'apps/bench/src/main.js'), ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, BENCH_HOME: bench },
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => main.kill(signal));
main.on('exit', (code) => process.exit(code ?? 1));
