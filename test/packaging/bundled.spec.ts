import fs from 'node:fs';
import { describe, expect, inject, it } from 'vitest';
import { sandbox } from '../support/harness.js';
import { userApp } from './user-app.js';

const ENTRIES = ['./required.cjs', './imported.mjs'];

describe('an app that webpack bundles whole', () => {
  const app = userApp(['bundled'], inject('tarball'));

  /** The metadata of an event, in a bundle that runs without node_modules. */
  async function bundleAndRun(...files: string[]) {
    expect(JSON.parse(await app.run('node', 'bundle.cjs', ...files))).toEqual([]);
    const { connection, schema } = sandbox().options;
    const [modules, hidden] = [app.installed(''), `${app.folder}/hidden`];
    fs.renameSync(modules, hidden);
    try {
      return JSON.parse(
        await app.run('node', 'dist/main.js', JSON.stringify({ connection, schema, logger: false })),
      );
    } finally {
      fs.renameSync(hidden, modules);
    }
  }

  it.each(ENTRIES)('builds without OpenTelemetry, and without a complaint (%s)', async (entry) => {
    expect(fs.existsSync(app.installed('@opentelemetry'))).toBe(false);
    expect(await bundleAndRun(entry)).toEqual({});
  });

  it('is traced where OpenTelemetry is installed', async () => {
    await app.run('npm', 'install', '--no-audit', '--no-fund', '@opentelemetry/sdk-trace-node@2');
    for (const entry of ENTRIES)
      expect(await bundleAndRun('./tracing.cjs', entry)).toEqual({
        traceparent: expect.stringMatching(/^00-/),
      });
  });
});
