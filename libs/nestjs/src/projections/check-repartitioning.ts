import { type KanthorQ, KanthorQError } from '../../../core/src/index.js';
import { engineOf, findOrigins, quote } from '../../../core/src/internal.js';
import { findStoreOptions } from '../stores.js';
import type { ProjectionPlan } from './plan-projections.js';

/** Refuses a projection that would start anew on the read model that it has already filled. */
export async function checkRepartitioning(q: KanthorQ, plan: ProjectionPlan): Promise<void> {
  const { host, options, instance, siblings } = plan;
  const { store, name, aggregatedStream = name } = options;
  const sources = (await q.aggregatedStreams()).filter((source) => source.store === store);
  const own = sources.find((source) => source.name === aggregatedStream);
  if (own?.subscriptions.includes(name)) return;

  const origins = await findOrigins(engineOf(q), host.type.name, store);
  for (const source of sources) {
    const ofClass = origins.filter((each) => each.aggregatedStream === source.name).map((each) => each.name);
    for (const former of source.subscriptions.filter((each) => each === name || ofClass.includes(each))) {
      if (siblings.some((each) => each.name === former && (each.aggregatedStream ?? former) === source.name))
        continue;
      const names = { name: former, store, aggregatedStream: source.name };
      const { subscribers, partitions } = await q.subscription(names).stats();
      const repeats = options.start !== 'next' && partitions.some(({ position }) => position > 0);
      if (!repeats && subscribers === 0) continue;
      if (former === name || !(await samePartitioning(q, source.name, plan)))
        throw repartitioned(plan, former, source.name);
      // A new name and nothing else is how a rebuild is asked for.
      instance.logger.warn(
        `${host.type.name} was the projection ${quote(former)}, and starts anew as ${quote(name)}. Its tables must be new or empty.`,
      );
    }
  }
}

/** Opening the former aggregated stream with today's options also tries the partitioner on its messages. */
async function samePartitioning(q: KanthorQ, name: string, plan: ProjectionPlan): Promise<boolean> {
  const { store, streamWildcards, partitions, partitioner } = plan.options;
  const opened = await q.store(store, findStoreOptions(plan.instance.modules, store, plan.instance.name));
  try {
    await opened.aggregatedStream({ name, streamWildcards, partitions, partitioner });
    return true;
  } catch (error) {
    if (error instanceof KanthorQError && error.code === 'PARTITIONING_CHANGED') return false;
    throw error;
  }
}

function repartitioned({ host, options }: ProjectionPlan, former: string, source: string): KanthorQError {
  const names = `{ name: ${quote(former)}, store: ${quote(options.store)}, aggregatedStream: ${quote(source)} }`;
  return new KanthorQError(
    'PROJECTION_REPARTITIONED',
    [
      `@Projection on ${host.type.name} would start anew, and apply again what it has handled as ${quote(former)} in the ` +
        `aggregated stream ${quote(source)}. Choose a safe way:`,
      '  - Undo the change, and it carries on.',
      '  - Build a new read model beside it: another class, with another "name" and tables of its own.',
      `  - Rebuild in place: stop it everywhere, empty its tables, and call q.subscription(${names}).delete().`,
    ].join('\n'),
  );
}
