import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  root: fileURLToPath(new URL('..', import.meta.url)),
  resolve: { tsconfigPaths: true },
  test: {
    include: ['{libs,apps,test}/**/*.spec.ts'],
    exclude: ['**/node_modules/**', '**/dist/**', 'test/services/**', 'test/packaging/**'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
    // The tests mostly wait on PostgreSQL, so more of them than cores can run at once.
    maxWorkers: 3,
  },
});
