import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** The name in the package.json nearest to the main script or, if a tool runs the app, to the working directory. */
export function findAppName(): string | undefined {
  const script = process.argv[1];
  const own = script && !script.includes('node_modules');
  return (own ? nameAbove(resolve(script)) : undefined) ?? nameAbove(process.cwd());
}

function nameAbove(path: string): string | undefined {
  try {
    const { name } = JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')) as { name?: unknown };
    if (typeof name === 'string') return name;
  } catch {
    // There is none here.
  }
  return dirname(path) === path ? undefined : nameAbove(dirname(path));
}
