import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TestProject } from 'vitest/node';
import { copyProject, root } from '../../.scripts/project.mjs';

declare module 'vitest' {
  interface ProvidedContext {
    tarball: string;
    gitUrl: string;
  }
}

/** Offers the working tree in the two ways that users install it. */
export default function setup(project: TestProject) {
  const copy = copyProject();
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { cwd: copy, stdio: 'pipe' });
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  run('git', 'init');
  run('git', 'add', '.');
  run('git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-m', 'Test');
  fs.symlinkSync(path.join(root, 'node_modules'), path.join(copy, 'node_modules'));
  run('npm', 'pack');

  const tarball = fs.readdirSync(copy).find((file) => file.endsWith('.tgz'))!;
  project.provide('tarball', path.join(copy, tarball));
  project.provide('gitUrl', `git+${pathToFileURL(copy).href}`);
  return () => fs.rmSync(copy, { recursive: true, force: true });
}
