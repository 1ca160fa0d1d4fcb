import { type DynamicModule, Module } from '@nestjs/common';
import { checkDashboardOptions, type DashboardOptions } from './dashboard-options.js';
import { createDashboardController } from './dashboard.controller.js';

/** Serves the dashboard from the app's own HTTP server, on Express or Fastify. */
@Module({})
export class KanthorQDashboardModule {
  /** Import it once for each instance that should have a dashboard, each with its own `path`. */
  static forRoot(options: DashboardOptions): DynamicModule {
    checkDashboardOptions(options ?? {});
    // A class for each call, so that no way of identifying modules can merge two dashboards and their guards.
    class MountedDashboardModule extends KanthorQDashboardModule {}
    return {
      module: MountedDashboardModule,
      imports: options.imports ?? [],
      controllers: [createDashboardController(options)],
    };
  }
}
