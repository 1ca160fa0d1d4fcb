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

/** The first release, which today's code is measured against. */
const RELEASE = '6dd6fc4';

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

/** Compiles the release from git history, once. Returns where it is, or nothing if there is no such history. */
function compileRelease() {
  const compiled = path.join(bench, 'node_modules/.cache', `release-${RELEASE}`);
  if (fs.existsSync(compiled)) return compiled;
  const archive = spawnSync('git', ['archive', RELEASE, 'libs', 'tsconfig.json'], {
    cwd: root,
    maxBuffer: 2 ** 28,
  });
  if (archive.status !== 0) return undefined;
  const source = path.join(dist, 'release-source');
  fs.mkdirSync(source);
  spawnSync('tar', ['-x'], { cwd: source, input: archive.stdout });
  const compilerOptions = { noEmit: false, rootDir: '.', outDir: 'out' };
  const config = { extends: './tsconfig.json', compilerOptions, include: ['libs/nestjs/src/index.ts'] };
  fs.writeFileSync(path.join(source, 'build.json'), JSON.stringify(config));
  const { status } = spawnSync(node, [tsc, '-p', 'build.json', '--noCheck'], {
    cwd: source,
    stdio: 'inherit',
  });
  if (status !== 0) fail(`The release ${RELEASE} did not compile.`);
  fs.mkdirSync(path.dirname(compiled), { recursive: true });
  fs.renameSync(path.join(source, 'out'), compiled);
  fs.rmSync(source, { recursive: true });
  return compiled;
}

/** A second package, with the same benchmark, in which `nestjs-kanthorq` is the release. */
function buildRelease() {
  const compiled = compileRelease();
  if (!compiled) return;
  const release = path.join(dist, 'release');
  fs.cpSync(compiled, release, { recursive: true });
  for (const part of ['apps/bench', 'package.json'])
    fs.cpSync(path.join(dist, part), path.join(release, part), { recursive: true });
}

if (!fs.existsSync(tsc)) install(root);
if (!Object.entries(readJson(bench, 'package.json').dependencies).every(isInstalled)) install(bench);
if (!fs.existsSync(node)) {
  fail(
    `Node 22 is missing: its package fetches it in an install script. Allow that script, then run "npm rebuild node" in ${bench}.`,
  );
}
build();
buildRelease();

const main = spawn(node, [path.join(dist, 'apps/bench/src/main.js'), ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, BENCH_HOME: bench },
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => main.kill(signal));
main.on('exit', (code) => process.exit(code ?? 1));
