import fs from 'node:fs';
import { describe, expect, inject, it } from 'vitest';
import { sandbox } from '../support/harness.js';
import { userApp } from './user-app.js';

describe('an app with neither Nest nor TypeORM', () => {
  const app = userApp(['core-only'], inject('tarball'));

  it('gets none of the optional peers', () => {
    const peers = ['@nestjs', 'typeorm', 'rxjs', 'reflect-metadata', '@opentelemetry'];
    expect(peers.filter((name) => fs.existsSync(app.installed(name)))).toEqual([]);
  });

  it('runs both builds in one process, each knowing the errors of the other', async () => {
    expect(JSON.parse(await app.run('node', 'both-builds.mjs'))).toEqual({
      twoBuilds: true,
      errorsKnown: [true, true, false],
      states: ['Completed', 'Discarded'],
    });
  });

  it('has valid typings, with a SubjectMap, for import and for require', async () => {
    fs.copyFileSync(`${app.folder}/typed.mts`, `${app.folder}/typed.cts`);
    expect(await app.typeErrors()).toEqual([]);
  });

  it('has the command line', async () => {
    const { options, schema, query } = sandbox();
    await app.bin('kanthorq', 'migrate', '--connection', options.connection, '--schema', schema);
    expect(await query(`SELECT name FROM ${schema}.kanthorq_stream_registry`)).toEqual([{ name: 'default' }]);
    expect(await app.bin('kanthorq', '--version')).toContain(app.version('nestjs-kanthorq'));
  });
});
