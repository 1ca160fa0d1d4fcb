import type { Command } from 'commander';
import type { Stats } from 'nestjs-kanthorq/core';
import { shorten, table, waited } from '../layout.js';
import type { Session } from '../session.js';
import {
  type Concern,
  consumerStatus,
  count,
  duration,
  findConcerns,
  taskCount,
  VIEW_NAMES,
  waitText,
} from '../shared.js';
import { projectionTable } from './projections.js';

export function addStats(program: Command, session: Session): void {
  program
    .command('stats')
    .description('show streams, consumers and projections, and what needs attention')
    .action(async () => {
      const q = await session.connect();
      const stats = await q.stats();
      const concerns = session.json ? [] : findConcerns(stats, await q.schedules());
      await session.show(stats, () => [
        ...streams(stats),
        '',
        ...consumers(stats),
        ...(stats.subscriptions.length > 0 ? ['', ...projectionTable(stats.subscriptions)] : []),
        ...attention(session, concerns),
      ]);
    });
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
  const lines = table(
    ['CONSUMER', 'STREAM', 'STATUS', '>LAG', '>WAIT', ...VIEW_NAMES.map((view) => `>${view.toUpperCase()}`)],
    stats.consumers.map((consumer) => [
      consumer.name,
      consumer.stream,
      consumerStatus(consumer),
      count(consumer.lag),
      waited(consumer.oldestWaitingAge),
      ...VIEW_NAMES.map((view) => taskCount(consumer, view)),
    ]),
  );
  // Of a consumer that is behind, the list of what needs attention says it.
  const reasons = stats.consumers.flatMap((consumer) => {
    const reason = consumerStatus(consumer) !== 'behind' && waitText(consumer);
    return reason ? `${consumer.name}: ${reason}` : [];
  });
  return [...lines, ...reasons];
}

/** It comes last, where the eye rests when the output has scrolled by. */
function attention(session: Session, concerns: Concern[]): string[] {
  if (concerns.length === 0) return [];
  const lines = concerns.flatMap((concern) => {
    const next = nextCommand(session, concern);
    return [`  ${concern.name}: ${shorten(concern.text, 300)}`, ...(next ? [`    ${next}`] : [])];
  });
  return ['', 'Needs attention:', ...lines];
}

function nextCommand(session: Session, concern: Concern): string | undefined {
  const { name, view, status } = concern;
  if (concern.kind === 'projection' && status === 'stuck') {
    const { store, aggregatedStream } = concern.projection;
    return session.command('projections show', [name], { store, 'aggregated-stream': aggregatedStream });
  }
  if (view === 'discarded') return session.command('tasks failures', [name]);
  if (view === 'retryable') return session.command('tasks failures', [name], { state: view });
  return view && session.command('tasks list', [name], { state: view });
}
