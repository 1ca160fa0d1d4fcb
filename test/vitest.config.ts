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

/** These change what a whole process shares: its clock, OpenTelemetry, or the statics of Nest, TypeORM or pg. */
const OWN_PROCESS = [
  '**/telemetry.spec.ts',
  'libs/core/src/events/ids.spec.ts',
  'libs/core/src/schedules/schedules.spec.ts',
  'libs/core/src/store/messages/aggregate.spec.ts',
  'libs/microservices/src/enhancers.spec.ts',
  'test/faults/settings.spec.ts',
  'test/nestjs/{ambient,scopes}.spec.ts',
  'test/promises.spec.ts',
];

const IGNORED = ['**/node_modules/**', '**/dist/**', 'test/{services,packaging,docs,compatibility}/**'];

export default suite({
  projects: [
    // Loading the library anew for each file would take a quarter of the run.
    part({
      name: 'shared',
      include: ['{libs,apps,test}/**/*.spec.ts'],
      exclude: [...IGNORED, ...OWN_PROCESS],
      isolate: false,
    }),
    part({ name: 'isolated', include: OWN_PROCESS, exclude: IGNORED }),
  ],
  // The tests mostly wait on PostgreSQL, so more of them than cores can run at once.
  maxWorkers: 4,
});

/** The whole suite has one server, so its parts start none. */
function part(test: ViteUserConfig['test']) {
  return suite({ ...test, globalSetup: [], setupFiles: ['test/support/own-database.ts'] });
}
