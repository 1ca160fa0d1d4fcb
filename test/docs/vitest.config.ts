import { suite } from '../vitest.config.js';

export default suite({
  include: ['test/docs/*.spec.ts'],
  testTimeout: 300_000,
});
