import { suite } from '../vitest.config.js';

// These tests install from the npm registry.
export default suite({
  include: ['test/packaging/*.spec.ts'],
  globalSetup: ['test/support/global-setup.ts', 'test/packaging/pack.ts'],
  fileParallelism: false,
  testTimeout: 300_000,
  hookTimeout: 600_000,
});
