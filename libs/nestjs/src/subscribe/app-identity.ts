import { readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import type { ModulesContainer } from '@nestjs/core';

/** What tells one app from another. It is kept with each consumer that has a derived name. */
export interface AppIdentity {
  /** The name in its package.json, which all apps of a monorepo share. */
  app?: string;
  /** The folder of its main script in that package, such as `apps/mail`. */
  folder?: string;
  /** Its root module, which still differs where each app is copied to the same path of an image. */
  root?: string;
}

/** One app has these in its path or not, depending on how it is built and run. */
const BUILD_FOLDERS = new Set(['', 'dist', 'build', 'out', 'lib', 'src']);

/** It goes by the main script or, if a tool runs the app, by the working directory. */
export function identifyApp(modules: ModulesContainer): AppIdentity {
  const root = rootModuleName(modules);
  const script = process.argv[1];
  const own = script && !script.includes('node_modules') ? packageAbove(resolve(script)) : undefined;
  if (!script || !own) return { app: packageAbove(process.cwd())?.name, root };
  // A monorepo that is built with tsc repeats "apps/mail" in its output.
  const folders = new Set(relative(own.path, dirname(resolve(script))).split(sep));
  return { app: own.name, folder: [...folders].filter((name) => !BUILD_FOLDERS.has(name)).join('/'), root };
}

/** What one of them does not know is no difference: the first release kept only `app`. */
export function areDifferentApps(a: AppIdentity, b: AppIdentity): boolean {
  return (['app', 'folder', 'root'] as const).some(
    (part) => a[part] !== undefined && b[part] !== undefined && a[part] !== b[part],
  );
}

export function rootModuleName(modules: ModulesContainer): string | undefined {
  return [...modules.values()].find(({ name }) => name !== 'InternalCoreModule')?.name;
}

function packageAbove(path: string): { name: string; path: string } | undefined {
  try {
    const { name } = JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')) as { name?: unknown };
    if (typeof name === 'string') return { name, path };
  } catch {
    // There is none here.
  }
  return dirname(path) === path ? undefined : packageAbove(dirname(path));
}
