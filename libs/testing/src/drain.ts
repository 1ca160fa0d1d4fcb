import type { INestApplicationContext } from '@nestjs/common';
import { type DrainOptions, type KanthorQ, KanthorQError } from '../../core/src/index.js';
import { check, either, engineOf, type Runner, withMethods } from '../../core/src/internal.js';

/** A Nest app, testing module or microservice, or a KanthorQ. */
export type DrainTarget = INestApplicationContext | KanthorQ;

const MAX_PASSES = 200;

const aTarget = {
  ...either(withMethods('get', 'init'), withMethods('drain')),
  expected: 'a Nest app, a testing module or a KanthorQ, or an array of them',
  secret: true,
};

/** Resolves when the targets' handlers have run all that is due, and all that follows from it. */
export async function drain(
  targets: DrainTarget | readonly DrainTarget[],
  options: DrainOptions = {},
): Promise<void> {
  const all = [...new Set((await Promise.all([targets].flat().map(connectionsOf))).flat())];
  const runners = (): Runner[] => all.flatMap((q) => [...engineOf(q).runners]);
  if (!runners().some(({ running }) => running)) {
    throw new KanthorQError(
      'NOTHING_TO_DRAIN',
      'No handler is running, so drain would do nothing. Await app.init() first, and check that the app has a database and does not set "subscribe: false".',
    );
  }

  // Each drains itself, but may give work to one that has finished already.
  let before: number | undefined;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    await Promise.all(all.map((q) => q.drain(options)));
    if (all.length === 1) return;
    const counts = await Promise.all(runners().map((runner) => runner.drain(options)));
    const handled = counts.reduce((sum, count) => sum + count, 0);
    if (handled === before) return;
    before = handled;
  }
  throw new KanthorQError(
    'DRAIN_ENDLESS',
    `Handlers still had work after ${MAX_PASSES} rounds of drain. They probably publish to each other without end.`,
  );
}

async function connectionsOf(target: DrainTarget): Promise<KanthorQ[]> {
  check('The first argument of drain', target, aTarget);
  if ('get' in target) return (await import('./nest.js')).connectionsOf(target);
  return engineOf(target) ? [target] : [];
}
