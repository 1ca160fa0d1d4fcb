import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import path from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { range } from '../../../test/support/harness.js';
import { setUpCli } from './harness.js';

// Inside the package, where its dependencies and its own manifest resolve.
const bin = path.resolve(`apps/cli/dist/kanthorq-${process.pid}.mjs`);
let imports: string[];

beforeAll(async () => {
  const { metafile } = await build({
    entryPoints: ['apps/cli/src/main.ts'],
    outfile: bin,
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    metafile: true,
  });
  imports = Object.values(metafile.outputs).flatMap((output) => output.imports.map((found) => found.path));
});
afterAll(() => fs.rm(bin));

function launch(args: string, env: Record<string, string>) {
  const child = spawn(process.execPath, [bin, ...args.split(' ')], { env });
  onTestFinished(() => void child.kill('SIGKILL'));
  let err = '';
  child.stderr.on('data', (text) => (err += text));
  return { child, ended: once(child, 'close').then(([code]) => ({ code, err })) };
}

it('needs no Nest', () => {
  expect(imports).toContain('commander');
  expect(imports.filter((name) => /nestjs|rxjs|typeorm|reflect/.test(name))).toEqual([]);
});

it.each(['sub --from beginning', 'sub --consumer export', 'events list --limit 1000 --json'])(
  'ends quietly when "%s" is piped into head',
  async (args) => {
    const { env, publisher } = await setUpCli();
    await publisher.send(range(1000).map(() => ({ subject: 's'.repeat(250), body: 'x'.repeat(2000) })));
    const { child, ended } = launch(args, env);
    await once(child.stdout, 'data');
    child.stdout.destroy();
    const { code, err } = await ended;
    expect([code, err.replace(/^(Following|Working as).*\n/, '')]).toEqual([0, '']);
  },
);

it.each(['sub', 'sub --consumer export', 'dashboard --port 0'])('stops "%s" at Ctrl+C', async (args) => {
  const { child, ended } = launch(args, (await setUpCli()).env);
  await Promise.race([once(child.stdout, 'data'), once(child.stderr, 'data')]);
  child.kill('SIGINT');
  expect((await ended).code).toBe(0);
});
