import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import { KanthorQError } from '../../core/src/index.js';
import {
  aBoolean,
  aFunction,
  aName,
  anything,
  checkOptions,
  either,
  listOf,
  type Rule,
  withMethods,
} from '../../core/src/internal.js';

export type DashboardGuard = Type<CanActivate> | CanActivate;

export interface DashboardOptions {
  /** Runs before every request, the page's included. A class is built by Nest, with its dependencies. */
  guard?: DashboardGuard | readonly DashboardGuard[];
  /** Mounts it without a guard of its own, for when a global guard, a proxy or the network protects it. */
  unguarded?: boolean;
  /** Under the app's global prefix. Default `kanthorq`. */
  path?: string;
  /** Refuses every change. A function decides for each request, after the guards: only `false` allows changes. */
  readOnly?: boolean | ((request: never) => boolean | Promise<boolean>);
  /** The `instance` given to `KanthorQModule.forRoot`. */
  instance?: string;
  /** The modules that export what the guard injects. */
  imports?: ModuleMetadata['imports'];
  /** For the dashboard's controller, such as the app's own `Roles('admin')` or `Public()`. */
  decorators?: readonly ClassDecorator[];
}

const canActivate = withMethods('canActivate');

// Nest passes over a guard that has no canActivate, which would leave the dashboard open.
const aGuard: Rule = {
  expected: 'a guard (a class or an object with a canActivate method)',
  test: (value) => canActivate.test(typeof value === 'function' ? value.prototype : value),
};

const aPath: Rule = {
  expected: 'a path such as "admin/queues", of letters, digits, "_", "-" and "."',
  test: (value) => typeof value === 'string' && /^\/?[\w.-]+(\/[\w.-]+)*\/?$/.test(value),
};

export function checkDashboardOptions(options: DashboardOptions): void {
  checkOptions('KanthorQDashboardModule.forRoot', options, {
    guard: { ...either(aGuard, listOf(aGuard, 1)), secret: true },
    unguarded: aBoolean,
    path: aPath,
    readOnly: either(aBoolean, aFunction),
    instance: aName,
    imports: listOf(anything),
    decorators: listOf(aFunction),
  });
  if (options.guard !== undefined || options.unguarded) return;
  throw new KanthorQError(
    'DASHBOARD_UNGUARDED',
    'The dashboard shows every event and can replay consumers, so it needs a guard: ' +
      'KanthorQDashboardModule.forRoot({ guard: AdminGuard }). If something else protects it, pass { unguarded: true }.',
  );
}
