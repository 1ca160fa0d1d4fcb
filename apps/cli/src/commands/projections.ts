import type { Command } from 'commander';
import type {
  KanthorQ,
  PartitionError,
  SkippedMessage,
  Subscription,
  SubscriptionStats,
} from 'nestjs-kanthorq/core';
import { startPoint, TIME_FORMS, wholeNumber, yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { errorLines, facts, table, waited } from '../layout.js';
import type { Session } from '../session.js';
import { count, plural, projectionLag, projectionStatus, quote, relativeTime } from '../shared.js';

/** A name is unique only within its aggregated stream. */
interface Options {
  store?: string;
  aggregatedStream?: string;
  yes?: boolean;
}

/** Where a projection is stuck: at a partition, or before all of them. */
interface Stuck {
  place: number | 'partitioner';
  error: PartitionError;
}

type Start = 'beginning' | 'next' | Date;

interface Found {
  q: KanthorQ;
  stats: SubscriptionStats;
  subscription: Subscription;
}

const SKIPPED_SHOWN = 20;

export function addProjections(program: Command, session: Session): void {
  const projections = program
    .command('projections')
    .description('see why a projection is stuck; skip a message, reset or delete it');
  const forOne = (usage: string, description: string): Command =>
    projections
      .command(usage)
      .description(description)
      .option('--store <name>', 'its store, if the name alone is ambiguous')
      .option('--aggregated-stream <name>', 'its aggregated stream, likewise');
  const find = async (name: string, { store, aggregatedStream }: Options): Promise<Found> => {
    const q = await session.connect();
    const subscription = q.subscription({ name, store, aggregatedStream });
    return { q, subscription, stats: await subscription.stats() };
  };

  projections
    .command('list')
    .description('list projections and subscriptions, with their lag and where they are stuck')
    .action(() => list(session));
  forOne('show <projection>', 'show its partitions, their errors and the messages that were skipped').action(
    async (name: string, options: Options) => show(session, await find(name, options)),
  );
  forOne('skip <projection>', 'pass the message at which a partition is stuck')
    .argument('[partition]', 'its number, or "partitioner" (default: the only one that is stuck)', (text) =>
      text === 'partitioner' ? text : wholeNumber(0)(text),
    )
    .addOption(yesOption())
    .action(async (name: string, place: Stuck['place'] | undefined, options: Options) =>
      skip(session, await find(name, options), place, options),
    );
  forOne('reset <projection>', 'make it start again; what its handlers have written stays')
    .option('--from <when>', `"beginning" (the default), "next", ${TIME_FORMS}`, (text) =>
      text === 'next' ? text : startPoint(text),
    )
    .addOption(yesOption())
    .action(async (name: string, options: Options & { from?: Start }) => {
      const { from = 'beginning' } = options;
      const { subscription } = await find(name, options);
      const start =
        from === 'next' ? 'the next message' : from === 'beginning' ? 'the beginning' : from.toISOString();
      const risk =
        from === 'next'
          ? 'It never gets those that wait.'
          : 'Its read model is not cleared, so sums may count twice.';
      await session.confirm(`Make ${quote(name)} start from ${start}? ${risk}`, options);
      await subscription.reset({ start: from });
      await session.show(
        { projection: name, from: typeof from === 'string' ? from : from.getTime() },
        () => `${quote(name)} starts from ${start}.`,
      );
    });
  forOne('delete <projection>', 'delete it and its positions; the messages stay')
    .addOption(yesOption())
    .action(async (name: string, options: Options) => {
      const { subscription } = await find(name, options);
      await session.confirm(`Delete ${quote(name)} with its positions?`, options);
      await subscription.delete();
      await session.show(
        { projection: name, deleted: true },
        () => `Deleted ${quote(name)}. An app that still declares it creates it anew at its next start.`,
      );
    });
  projections
    .command('delete-stream <store> <aggregated-stream>')
    .description('delete an aggregated stream that no projection reads; the messages stay')
    .addOption(yesOption())
    .action(async (store: string, name: string, options: Options) => {
      const q = await session.connect();
      await session.confirm(`Delete the aggregated stream ${quote(name)} of ${quote(store)}?`, options);
      await q.aggregatedStream({ store, name }).delete();
      await session.show({ store, aggregatedStream: name, deleted: true }, () => `Deleted ${quote(name)}.`);
    });
}

export function projectionTable(projections: SubscriptionStats[]): string[] {
  return table(
    ['PROJECTION', 'STORE', 'STATUS', '>LAG', '>WAIT', '>PARTITIONS', '>SKIPPED'],
    projections.map((projection) => [
      projection.name,
      projection.store,
      projectionStatus(projection),
      projectionLag(projection),
      waited(projection.oldestWaitingAge),
      count(projection.partitions.length),
      count(projection.skipped),
    ]),
  );
}

function stuckPlaces({ partitionerError, partitions }: SubscriptionStats): Stuck[] {
  return [
    ...(partitionerError ? [{ place: 'partitioner', error: partitionerError } as const] : []),
    ...partitions.flatMap(({ partition, error }) => (error ? { place: partition, error } : [])),
  ];
}

function describeStuck({ place, error }: Stuck): string {
  const where = place === 'partitioner' ? 'its partitioner' : `partition ${place}`;
  return `stuck in ${where} at ${error.messageId}, after ${plural(error.attempts, 'attempt')}`;
}

async function list(session: Session): Promise<void> {
  const q = await session.connect();
  const { subscriptions } = await q.stats();
  const stuck = subscriptions.flatMap((stats) =>
    stuckPlaces(stats).map((one) => `${stats.name} is ${describeStuck(one)}: ${quote(one.error.message)}`),
  );
  await session.show(subscriptions, () =>
    subscriptions.length > 0 ? [...projectionTable(subscriptions), ...stuck] : 'No projections yet.',
  );
  for (const { store, name, subscriptions: readers } of await q.aggregatedStreams()) {
    if (readers.length > 0) continue;
    session.terminal.note(
      `No projection reads ${quote(name)}. To free its space: ${session.command('projections delete-stream', [store, name])}`,
    );
  }
}

async function show(session: Session, { stats, subscription }: Found): Promise<void> {
  const { name, store, aggregatedStream, partitions } = stats;
  const { messages } = await subscription.skipped({ limit: SKIPPED_SHOWN });
  const rows = partitions.map(({ partition, position, head, owned, error }) => [
    String(partition),
    error ? 'stuck' : owned ? 'active' : 'idle',
    ...[position, head, head - position].map(count),
  ]);
  await session.show({ ...stats, skippedMessages: messages }, () => [
    ...facts({
      Projection: name,
      Store: store,
      'Aggregated stream': aggregatedStream,
      Status: projectionStatus(stats),
      Subscribers: stats.subscribers,
      Lag: projectionLag(stats),
    }),
    '',
    ...table(['PARTITION', 'STATUS', '>POSITION', '>MESSAGES', '>LAG'], rows),
    ...stuckPlaces(stats).flatMap((stuck) => [
      '',
      `It is ${describeStuck(stuck)}.`,
      ...errorLines(stuck.error),
      `  To skip it: ${session.command('projections skip', [name, String(stuck.place)], { store, 'aggregated-stream': aggregatedStream })}`,
    ]),
    ...(messages.length > 0 ? ['', ...skippedTable(messages, session.terminal.width)] : []),
  ]);
}

function skippedTable(messages: SkippedMessage[], width: number): string[] {
  return table(
    ['SKIPPED', 'STREAM', 'TYPE', 'WHEN', 'BY', 'REASON'],
    messages.map(({ messageId, stream, type, at, by, reason }) => [
      messageId,
      stream,
      type,
      relativeTime(at, Date.now()),
      by,
      reason,
    ]),
    width,
  );
}

async function skip(
  session: Session,
  { q, stats, subscription }: Found,
  place: Stuck['place'] | undefined,
  options: Options,
): Promise<void> {
  const { name, store, aggregatedStream } = stats;
  const candidates = stuckPlaces(stats).filter((stuck) => place === undefined || stuck.place === place);
  const [stuck] = candidates;
  if (!stuck)
    throw new Failure(Exit.unchanged, `${quote(name)} is not stuck${place === undefined ? '' : ' there'}.`);
  if (candidates.length > 1) {
    const places = candidates.map((one) => one.place).join(', ');
    throw new Failure(Exit.badInput, `${quote(name)} is stuck in several places. Name one of: ${places}.`);
  }
  const whom = stuck.place === 'partitioner' ? `every projection of ${quote(aggregatedStream)}` : 'it';
  await session.confirm(
    `${quote(name)} is ${describeStuck(stuck)}: ${quote(stuck.error.message)}. Let ${whom} go on without that message?`,
    options,
  );
  // The message is named, because it may have passed while the question was open.
  const { messageId } = stuck.error;
  const skipped = await (stuck.place === 'partitioner'
    ? q.aggregatedStream({ store, name: aggregatedStream }).skip({ messageId })
    : subscription.skip(stuck.place, { messageId }));
  await session.show(skipped, () => `Skipped ${messageId}.`);
}
