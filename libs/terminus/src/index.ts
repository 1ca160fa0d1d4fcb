export { type HealthCheckOptions, KanthorQHealthIndicator } from './kanthorq.health.js';
