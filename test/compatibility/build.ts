import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { TestProject } from 'vitest/node';
import { root } from '../../.scripts/project.mjs';

declare module 'vitest' {
  interface ProvidedContext {
    /** The release's checkout, built. */
    release: string;
    /** An app that has the release's sources, and the current build as its `nestjs-kanthorq`. */
    upgraded: string;
  }
}

const RELEASE = '6dd6fc4984cd769853264a6eaea2ed6558b5f9ec';

function checkOut(folder: string) {
  let archive: Buffer;
  try {
    archive = execFileSync('git', ['archive', RELEASE], { cwd: root, maxBuffer: Infinity, stdio: 'pipe' });
  } catch (cause) {
    throw new Error(
      `These tests build the first release, and git cannot find its commit ${RELEASE.slice(0, 7)}. ` +
        'In a shallow clone, run "git fetch --unshallow". A copy without history must be cloned instead.',
      { cause },
    );
  }
  fs.mkdirSync(folder);
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
}

export default function setup(project: TestProject) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'kanthorq-compatibility-'));
  const remove = () => fs.rmSync(folder, { recursive: true, force: true });
  const [release, upgraded] = [path.join(folder, 'release'), path.join(folder, 'upgraded')];
  const build = (cwd: string, ...args: string[]) =>
    execFileSync(process.execPath, ['.scripts/build.mjs', ...args], { cwd, stdio: 'inherit' });
  try {
    for (const checkout of [release, upgraded]) checkOut(checkout);
    fs.symlinkSync(path.join(root, 'node_modules'), path.join(folder, 'node_modules'));
    fs.symlinkSync(path.join(root, 'node_modules'), path.join(release, 'node_modules'));
    build(release);
    build(root, '--out', path.join(upgraded, 'node_modules/nestjs-kanthorq'));
    // Under the package's own name, or with its paths, the app would import the release.
    fs.writeFileSync(path.join(upgraded, 'package.json'), '{ "name": "shop", "type": "module" }');
    const tsconfig = path.join(upgraded, 'tsconfig.json');
    const { compilerOptions } = JSON.parse(fs.readFileSync(tsconfig, 'utf8'));
    fs.writeFileSync(tsconfig, JSON.stringify({ compilerOptions: { ...compilerOptions, paths: {} } }));
  } catch (error) {
    remove();
    throw error;
  }
  project.provide('release', release);
  project.provide('upgraded', upgraded);
  return remove;
}
