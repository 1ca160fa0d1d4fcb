import { fileURLToPath } from 'node:url';
import { defineConfig, type ViteUserConfig } from 'vitest/config';

/** The settings of every suite, with a suite's own on top. */
export function suite(test: ViteUserConfig['test']) {
  return defineConfig({
    root: fileURLToPath(new URL('..', import.meta.url)),
    resolve: { tsconfigPaths: true },
    test: {
      globalSetup: ['test/support/generate-sources.ts', 'test/support/global-setup.ts'],
      testTimeout: 60_000,
      hookTimeout: 60_000,
      expect: { poll: { timeout: 20_000, interval: 20 } },
      ...test,
    },
  });
}

export default suite({
  include: ['{libs,apps,test}/**/*.spec.ts'],
  exclude: ['**/node_modules/**', '**/dist/**', 'test/{services,packaging,docs}/**'],
  // The tests mostly wait on PostgreSQL, so more of them than cores can run at once.
  maxWorkers: 3,
});
