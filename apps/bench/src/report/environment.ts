import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { makeEvent, now } from '../events.js';
import { connect, type Servers } from '../harness/servers.js';
import { HOME } from '../options.js';
import { POSTGRES_SETTINGS, REDIS_SETTINGS } from '../settings.js';
import { median } from '../statistics.js';

export interface Environment {
  hardware: { cpu: string; cores: number; memoryGigabytes: number; system: string };
  versions: Record<string, string | undefined>;
  postgresSettings: Record<string, string>;
  redisSettings: Record<string, string>;
  bodyBytes: number;
  /** The median milliseconds of an empty query, on the way that contenders take. */
  roundTrip: number;
}

function versionOf(...directory: string[]): string {
  const manifest = fs.readFileSync(path.join(HOME, ...directory, 'package.json'), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function timeRoundTrip(servers: Servers): Promise<number> {
  const client = await connect(servers.urlOf('postgres', servers.ports.postgres));
  const times: number[] = [];
  while (times.length < 300) {
    const started = now();
    await client.query('SELECT');
    times.push(now() - started);
  }
  await client.end();
  return median(times);
}

export async function describeEnvironment(servers: Servers): Promise<Environment> {
  const { admin, redis } = servers;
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
        ['pg', 'graphile-worker', 'pg-boss', 'bullmq', '@event-driven-io/emmett-postgresql'].map((name) => [
          name,
          versionOf('node_modules', name),
        ]),
      ),
    },
    postgresSettings,
    redisSettings: REDIS_SETTINGS,
    bodyBytes: JSON.stringify(makeEvent(50_000, {}).body).length,
    roundTrip: await timeRoundTrip(servers),
  };
}

export function summarize({ hardware, versions, bodyBytes, roundTrip }: Environment): string {
  const machine = `${hardware.cores} cores of ${hardware.cpu}, ${hardware.memoryGigabytes} GB`;
  return `${machine}; PostgreSQL ${versions.postgres}, Node ${versions.node}; bodies of ${bodyBytes} bytes; round trips of ${roundTrip.toFixed(2)} ms`;
}
