import type { KanthorQLogger } from '../../core/src/index.js';
import { settlesWithin } from '../../core/src/internal.js';
import type { Boot } from '../../nestjs/src/lifecycle/boot.js';

/** An app that has not begun its hooks this long after `listen` may never do so. */
const INIT_WAIT = 3000;

/** Resolves when the app has booted, when it seems that it never will, or when the wait is `cutShort`. */
export async function awaitBoot(boot: Boot, cutShort: Promise<void>, logger: KanthorQLogger): Promise<void> {
  if (await settlesWithin(Promise.race([boot.begun.promise, cutShort]), INIT_WAIT))
    return Promise.race([boot.ended.promise, cutShort]);
  logger.warn(
    `The server starts without the app's onModuleInit hooks, which have not begun after ${INIT_WAIT} ms. ` +
      'Call app.init() before app.startAllMicroservices().',
  );
}
