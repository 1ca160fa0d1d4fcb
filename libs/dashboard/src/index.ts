export type { DashboardGuard, DashboardOptions } from './dashboard-options.js';
export { KanthorQDashboardModule } from './dashboard.module.js';
