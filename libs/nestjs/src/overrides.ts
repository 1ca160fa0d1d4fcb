import type { Publisher } from '../../core/src/index.js';
import type { KanthorQModuleOptions } from './module-options.js';

/** A test overrides this provider to change every instance of an app, without touching the app's modules. */
export const KANTHORQ_OVERRIDES = 'KanthorQOverrides';

export interface KanthorQOverrides {
  /** Replaces the options of each instance, before they are checked and before TypeORM's are looked for. */
  options?: (
    options: KanthorQModuleOptions,
    instance: string,
  ) => KanthorQModuleOptions | Promise<KanthorQModuleOptions>;
  /**
   * Makes every publisher. The app then boots with no database: handlers are checked but never run, and
   * any other use of KanthorQ or of a store throws.
   */
  publisher?: (stream: string, instance: string) => Publisher;
}
