// Removes a throwaway cluster when standard input closes, which happens even if its owner is killed.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { serverUser } from './postgres.mjs';

const [binaries, directory, data] = process.argv.slice(2);

process.stdin.resume().on('close', () => {
  const args = ['stop', '-D', data, '-m', 'immediate', '-w'];
  spawnSync(path.join(binaries, 'pg_ctl'), args, { ...serverUser, cwd: directory });
  for (const folder of [data, directory]) fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
