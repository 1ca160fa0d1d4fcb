import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { makeEvent } from '../events.js';
import type { Servers } from '../harness/servers.js';
import { HOME } from '../options.js';
import { POSTGRES_SETTINGS, REDIS_SETTINGS } from '../settings.js';

export interface Environment {
  hardware: { cpu: string; cores: number; memoryGigabytes: number; system: string };
  versions: Record<string, string | undefined>;
  postgresSettings: Record<string, string>;
  redisSettings: Record<string, string>;
  bodyBytes: number;
}

function versionOf(...directory: string[]): string {
  const manifest = fs.readFileSync(path.join(HOME, ...directory, 'package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

export async function describeEnvironment({ admin, redis }: Servers): Promise<Environment> {
  // As the server reports them, not as they were asked for.
  const { rows } = await admin.query<{ name: string; value: string }>(
    'SELECT name, current_setting(name) AS value FROM unnest($1::text[]) AS name',
    [['server_version', ...Object.keys(POSTGRES_SETTINGS)]],
  );
  const { server_version, ...postgresSettings } = Object.fromEntries(
    rows.map(({ name, value }) => [name, value]),
  );
  const git = spawnSync('git', ['describe', '--always', '--dirty'], { cwd: HOME, encoding: 'utf8' });
  return {
    hardware: {
      cpu: os.cpus()[0]?.model ?? 'unknown',
      cores: os.availableParallelism(),
      memoryGigabytes: Math.round(os.totalmem() / 2 ** 30),
      system: `${os.type()} ${os.arch()}`,
    },
    versions: {
      node: process.versions.node,
      postgres: server_version,
      redis: redis?.version,
      'nestjs-kanthorq': versionOf('../..'),
      commit: git.status === 0 ? git.stdout.trim() : undefined,
      ...Object.fromEntries(
        ['@nestjs/core', 'typeorm'].map((name) => [name, versionOf('../../node_modules', name)]),
      ),
      ...Object.fromEntries(
        ['pg', 'graphile-worker', 'pg-boss', 'bullmq'].map((name) => [name, versionOf('node_modules', name)]),
      ),
    },
    postgresSettings,
    redisSettings: REDIS_SETTINGS,
    bodyBytes: JSON.stringify(makeEvent(50_000, {}).body).length,
  };
}

export function summarize({ hardware, versions, bodyBytes }: Environment): string {
  const machine = `${hardware.cores} cores of ${hardware.cpu}, ${hardware.memoryGigabytes} GB`;
  return `${machine}; PostgreSQL ${versions.postgres}, Node ${versions.node}; bodies of ${bodyBytes} bytes`;
}
