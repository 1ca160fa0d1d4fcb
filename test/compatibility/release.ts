import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import path from 'node:path';
import type * as current from 'nestjs-kanthorq/core';
import { inject, onTestFinished } from 'vitest';
import type { Box } from '../faults/support.js';

export type Core = typeof current;

/** The folders of the two packages. */
export const packages = {
  release: inject('release'),
  current: path.join(inject('upgraded'), 'node_modules/nestjs-kanthorq'),
};

/** Typed as today's core, of which it has a part. */
export const release: Core = createRequire(path.join(packages.release, 'package.json'))(
  'nestjs-kanthorq/core',
);

export async function connectRelease(box: Box, overrides: Partial<current.ConnectOptions> = {}) {
  const q = await release.KanthorQ.connect({ ...box.options, ...overrides });
  onTestFinished(() => q.close());
  return q;
}

/** Runs Node, and resolves however it ends. */
export function node(args: string[], options: { cwd?: string; env?: Record<string, string> } = {}) {
  return new Promise<{ code: unknown; out: string; err: string }>((resolve) => {
    const child = execFile(
      process.execPath,
      args,
      { ...options, env: { ...process.env, ...options.env } },
      (error, out, err) => resolve({ code: error ? (error.code ?? error.signal) : 0, out, err }),
    );
    child.stdin?.end();
  });
}

export function cli(which: keyof typeof packages, box: Box, args: string) {
  const env = { KANTHORQ_POSTGRES_URI: box.options.connection, KANTHORQ_SCHEMA: box.schema };
  return node([path.join(packages[which], 'dist/esm/apps/cli/src/main.js'), ...args.split(' ')], { env });
}
