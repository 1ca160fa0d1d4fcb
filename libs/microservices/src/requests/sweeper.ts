import { type Engine, Loop, sql } from '../../../core/src/internal.js';
import { MAX_ROWS, type RequestTables } from './request-tables.js';

/**
 * A client removes its own requests. This removes those of clients that died, now and every
 * `cleanUpInterval`. Returns how to stop.
 */
export function startSweeper(engine: Engine, tables: RequestTables): () => void {
  const { cleanUpInterval } = engine.settings;
  if (cleanUpInterval === false) return () => {};
  let sweptAt = -Infinity;
  const loop = new Loop('Clean-up of requests', engine.logger, async () => {
    if (engine.closing) return Infinity;
    sweptAt = performance.now();
    const [{ count }] = await engine.db.transaction<[unknown]>([tables.sweep()], {
      share: 'background',
      planning: 'fresh',
    });
    return count === MAX_ROWS ? 0 : Infinity;
  });
  loop.start();
  // A timer of its own would keep the process alive after a shared KanthorQ has been closed.
  const unwatch = engine.poller.watch({
    question: () => sql`NULL::json`,
    answer: () => performance.now() - sweptAt >= cleanUpInterval && loop.wake(),
  });
  return () => {
    unwatch();
    void loop.stop();
  };
}
