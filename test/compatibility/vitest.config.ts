import { suite } from '../vitest.config.js';

// These tests build the first release from git history.
export default suite({
  include: ['test/compatibility/*.spec.ts'],
  globalSetup: ['test/support/global-setup.ts', 'test/compatibility/build.ts'],
  maxWorkers: 2,
  testTimeout: 600_000,
  expect: { poll: { timeout: 60_000, interval: 50 } },
});
