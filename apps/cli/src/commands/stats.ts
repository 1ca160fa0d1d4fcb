import type { Command } from 'commander';
import type { Stats } from 'nestjs-kanthorq/core';
import { table } from '../layout.js';
import type { Session } from '../session.js';
import {
  consumerStatus,
  count,
  duration,
  plural,
  projectionLag,
  projectionStatus,
  quote,
  STATE_NAMES,
  taskCount,
} from '../shared.js';

export function addStats(program: Command, session: Session): void {
  program
    .command('stats')
    .description('show streams, consumers and projections, with their lag and tasks')
    .action(async () => {
      const stats = await (await session.connect()).stats();
      await session.show(stats, () => [...streams(stats), '', ...consumers(stats), ...projections(stats)]);
    });
}

function waited(age: number | null): string {
  return age === null ? '-' : duration(age);
}

function streams(stats: Stats): string[] {
  return table(
    ['STREAM', '>PUBLISHED', 'KEPT FOR', 'OLD EVENTS HELD BY'],
    stats.streams.map(({ name, head, maxAge, heldBy }) => [
      name,
      count(head),
      maxAge === null ? 'ever' : duration(maxAge),
      heldBy.map(({ consumer, reasons }) => `${consumer} (${reasons.join(', ')})`).join(', ') || '-',
    ]),
  );
}

function consumers(stats: Stats): string[] {
  if (stats.consumers.length === 0) return ['No consumers yet.'];
  return table(
    [
      'CONSUMER',
      'STREAM',
      'STATUS',
      '>LAG',
      '>WAIT',
      ...STATE_NAMES.map((state) => `>${state.toUpperCase()}`),
    ],
    stats.consumers.map((consumer) => [
      consumer.name,
      consumer.stream,
      consumerStatus(consumer),
      count(consumer.lag),
      waited(consumer.oldestWaitingAge),
      ...STATE_NAMES.map((state) => taskCount(consumer, state)),
    ]),
  );
}

function projections({ subscriptions }: Stats): string[] {
  if (subscriptions.length === 0) return [];
  const rows = subscriptions.map((projection) => [
    projection.name,
    projection.store,
    projectionStatus(projection),
    projectionLag(projection),
    waited(projection.oldestWaitingAge),
    count(projection.partitions.length),
  ]);
  const failures = subscriptions.flatMap(({ name, partitions }) =>
    partitions.flatMap(({ partition, error }) =>
      error
        ? `${name} is stuck in partition ${partition} at ${error.messageId}, after ${plural(error.attempts, 'attempt')}: ${quote(error.message)}`
        : [],
    ),
  );
  return ['', ...table(['PROJECTION', 'STORE', 'STATUS', '>LAG', '>WAIT', '>PARTITIONS'], rows), ...failures];
}
