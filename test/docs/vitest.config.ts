import { suite } from '../vitest.config.js';

export default suite({
  include: ['test/docs/*.spec.ts'],
  globalSetup: 'test/support/generate-sources.ts',
  testTimeout: 300_000,
});
