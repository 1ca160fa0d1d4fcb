import type { ModulesContainer } from '@nestjs/core';
import { engineOf } from '../../../core/src/internal.js';
import type { Instance } from '../instance.js';
import { rootModuleName } from '../subscribe/app-identity.js';

/** An application context can enable its hooks only after it has booted. */
const PATIENCE = 500;

/** Warns if SIGTERM would kill running handlers. An app that handles the signal by itself is left alone. */
export function warnIfNoShutdownHooks(modules: ModulesContainer, instances: Instance[]): void {
  // A test closes its app by hand.
  if (rootModuleName(modules) === 'RootTestModule') return;
  const look = (): void => {
    const engine = instances
      .flatMap(({ q }) => (q ? engineOf(q) : []))
      .find(({ runners }) => [...runners].some(({ running }) => running));
    if (!engine || process.listenerCount('SIGTERM') > 0) return;
    engine.logger.warn(
      'Shutdown hooks are off, so SIGTERM cuts off running handlers, and after each deploy or --watch reload their ' +
        `tasks and projections wait ${engine.settings.workerTimeout / 1000} s. Call app.enableShutdownHooks() in main.ts.`,
    );
  };
  setTimeout(look, PATIENCE).unref();
}
