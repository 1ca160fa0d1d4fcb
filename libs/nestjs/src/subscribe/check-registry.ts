import { type ConsumerInfo, KanthorQError } from '../../../core/src/index.js';
import { printable, quote } from '../../../core/src/internal.js';
import { type AppIdentity, areDifferentApps } from './app-identity.js';
import type { ConsumerPlan } from './plan-consumers.js';

/** Compares one instance's handlers with the consumers that its database already has. */
export function checkRegistry(plans: ConsumerPlan[], existing: ConsumerInfo[]): void {
  const declared = new Set(plans.map(({ settings }) => settings.consumer));
  const undeclared = existing.filter(({ name }) => !declared.has(name));
  const renames: string[] = [];
  for (const plan of plans.filter(({ runs }) => runs)) {
    const own = existing.find(({ name }) => name === plan.settings.consumer);
    if (own) {
      checkStream(plan, own);
      warnIfShared(plan, own);
      continue;
    }
    const former = undeclared.filter((consumer) => wouldRepeat(plan, consumer));
    if (former.length > 0) renames.push(describeRename(plan, former));
  }
  if (renames.length > 0) throw new KanthorQError('CONSUMER_RENAMED', renames.join('\n\n'));
}

function checkStream({ handler, settings }: ConsumerPlan, own: ConsumerInfo): void {
  if (own.stream === settings.stream) return;
  throw new KanthorQError(
    'CONSUMER_STREAM_CHANGED',
    `${handler.label} names the stream ${quote(settings.stream)}, but its consumer ${quote(own.name)} reads ` +
      `${quote(own.stream)}. Give the handler another "consumer" name, or delete the old consumer first.`,
  );
}

function warnIfShared({ handler, settings, instance }: ConsumerPlan, own: ConsumerInfo): void {
  const [ours, theirs] = [settings.origin, own.origin];
  if (!ours || !theirs || !areDifferentApps(ours, theirs)) return;
  instance.logger.warn(
    `${handler.label} of ${describeApp(ours)} shares the consumer ${quote(own.name)} with the app ${describeApp(theirs)}, so each ` +
      'gets only some of its events. If they are different services, give each a "consumerPrefix".',
  );
}

function describeApp({ app = '', folder, root }: AppIdentity): string {
  const details = [folder, root].filter(Boolean).join(', ');
  return quote(app) + (details && ` (${printable(details)})`);
}

/** One that has passed nothing yet still counts while it runs: both would handle what comes next. */
function wouldRepeat({ settings }: ConsumerPlan, old: ConsumerInfo): boolean {
  return (
    settings.origin !== undefined &&
    settings.start !== 'next' &&
    old.origin?.prefix === settings.origin.prefix &&
    old.stream === settings.stream &&
    sameFilters(old.subjects, settings.filter.includes) &&
    sameFilters(old.exclude, settings.filter.excludes) &&
    (old.position > 0 || old.subscribers > 0)
  );
}

function sameFilters(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((filter) => b.includes(filter));
}

function describeRename({ handler, settings }: ConsumerPlan, former: ConsumerInfo[]): string {
  const names = former.map(({ name }) => quote(name));
  return [
    `${handler.label} would start the new consumer ${quote(settings.consumer)}, and handle again the events of ` +
      `${names.join(' or ')}, which has the same filters and which this app does not declare. Say which you mean:`,
    ...names.map(
      (name) => `  - It was renamed, and carries on: add { consumer: ${name} } to its @Subscribe.`,
    ),
    `  - It is new, and should handle those events too: add { consumer: ${quote(settings.consumer)} } to its @Subscribe.`,
    `  - This is another service: add { consumerPrefix: "its_name" } to KanthorQModule.forRoot.`,
  ].join('\n');
}
