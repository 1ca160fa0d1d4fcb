import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll } from 'vitest';

// What `npm run` adds would lend the app this project's programs and settings.
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(package|lifecycle)_|npm_config_local_prefix|NODE_)(?!EXTRA_CA)/.test(name),
    ),
  ),
  PATH: process.env.PATH?.split(path.delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(path.delimiter),
  NO_COLOR: '1',
};

export const WITH_TYPINGS = ['--skipLibCheck', 'false'];

/** A user's project outside this one, made of fixtures, with the package installed from `source`. */
export function userApp(fixtures: string[], source: string) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'kanthorq-app-'));

  const attempt = (program: string, ...args: string[]) =>
    new Promise<{ failed: boolean; stdout: string; stderr: string }>((resolve) =>
      execFile(
        program,
        args,
        { cwd: folder, env, maxBuffer: 1e8, timeout: 540_000 },
        (error, stdout, stderr) =>
          resolve({ failed: error !== null, stdout, stderr: stderr || (error?.message ?? '') }),
      ),
    );

  /** Its output. The program must end by itself, and well. */
  async function run(program: string, ...args: string[]) {
    const { failed, stdout, stderr } = await attempt(program, ...args);
    if (failed) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}\n${stderr}`);
    return stdout;
  }

  beforeAll(async () => {
    for (const name of fixtures)
      fs.cpSync(new URL(`fixtures/${name}`, import.meta.url), folder, { recursive: true });
    await run('npm', 'install', '--no-audit', '--no-fund', source);
  });
  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  const installed = (name: string) => path.join(folder, 'node_modules', name);
  return {
    folder,
    run,
    installed,
    bin: (name: string, ...args: string[]) => run(installed(`.bin/${name}`), ...args),
    version: (name: string) => JSON.parse(fs.readFileSync(installed(`${name}/package.json`), 'utf8')).version,
    /** The type errors in the app and in this package's typings. Those of other packages are not ours to fix. */
    async typeErrors(...args: string[]) {
      const { failed, stdout, stderr } = await attempt(
        installed('.bin/tsc'),
        '--noEmit',

        ...args,
      );
      const errors = stdout.split('\n').filter((line) => /error TS\d+/.test(line));
      if (failed && errors.length === 0) throw new Error(stdout + stderr);
      return errors.filter((line) => !/^node_modules\/(?!nestjs-kanthorq\/)/.test(line));
    },
  };
}
