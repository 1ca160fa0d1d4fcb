import { suite } from '../vitest.config.js';

// These tests start PgBouncer, RabbitMQ, Chromium and more servers of their own, so they run one file at a time.
export default suite({
  include: ['test/services/**/*.spec.ts'],
  fileParallelism: false,
  testTimeout: 180_000,
  hookTimeout: 180_000,
});
