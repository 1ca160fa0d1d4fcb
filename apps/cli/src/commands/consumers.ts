import type { Command } from 'commander';
import type { ConsumerInfo, KanthorQ } from 'nestjs-kanthorq/core';
import { span, startPoint, TIME_FORMS, yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { table } from '../layout.js';
import type { Session } from '../session.js';
import { consumerStatus, count, duration, limitsOf, quote } from '../shared.js';

export function addConsumers(program: Command, session: Session): void {
  const consumers = program
    .command('consumers')
    .description('list, pause, resume, replay or delete consumers');
  consumers
    .command('list')
    .description('list consumers with their settings and lag')
    .action(async () => {
      const all = await (await session.connect()).consumers();
      await session.show(all, () => (all.length > 0 ? describe(all) : 'No consumers yet.'));
    });
  consumers
    .command('pause <consumer>')
    .description('stop it from taking tasks, in every process and across restarts')
    .option('--for <length>', 'resume by itself after this long, such as 30s, 15m or 2h', span)
    .action(async (name: string, { for: length }: { for?: number }) => {
      await (await connectFor(session, name)).consumer(name).pause({ duration: length });
      await session.show(
        { consumer: name, paused: true, duration: length },
        () =>
          `Paused ${quote(name)}${length ? ` for ${duration(length)}` : ''}. Running handlers will finish.`,
      );
    });
  consumers
    .command('resume <consumer>')
    .description('end a pause')
    .action(async (name: string) => {
      await (await connectFor(session, name)).consumer(name).resume();
      await session.show({ consumer: name, paused: false }, () => `Resumed ${quote(name)}.`);
    });
  consumers
    .command('replay <consumer>')
    .description('deliver events to it again')
    .requiredOption('--from <when>', `"beginning", ${TIME_FORMS}`, startPoint)
    .addOption(yesOption())
    .action(async (name: string, options: { from: 'beginning' | Date; yes?: boolean }) => {
      const { from } = options;
      const consumer = (await connectFor(session, name)).consumer(name);
      const start = from === 'beginning' ? 'the beginning' : from.toISOString();
      await session.confirm(`Deliver every event since ${start} to ${quote(name)} again?`, options);
      await consumer.replay({ from });
      await session.show(
        { consumer: name, from: from === 'beginning' ? from : from.getTime() },
        () => `${quote(name)} replays from ${start}.`,
      );
    });
  consumers
    .command('delete <consumer>')
    .description('delete it and its tasks; the events stay')
    .addOption(yesOption())
    .action(async (name: string, options: { yes?: boolean }) => {
      const consumer = (await connectFor(session, name)).consumer(name);
      await session.confirm(`Delete ${quote(name)} with its position and all its tasks?`, options);
      await consumer.delete();
      await session.show(
        { consumer: name, deleted: true },
        () => `Deleted ${quote(name)}. An app that still subscribes to it creates it anew at its next start.`,
      );
    });
}

/** Checks that the consumer exists before any question, so that nobody confirms a typo. */
export async function connectFor(session: Session, name: string): Promise<KanthorQ> {
  const q = await session.connect();
  if ((await q.consumers()).some((consumer) => consumer.name === name)) return q;
  throw new Failure(
    Exit.notFound,
    `There is no consumer ${quote(name)}. "kanthorq consumers list" shows them all.`,
  );
}

function describe(consumers: ConsumerInfo[]): string[] {
  return table(
    ['CONSUMER', 'STREAM', 'STATUS', '>SUBSCRIBERS', '>LAG', '>RETRIES', 'ORDERED', 'LIMITS', 'SUBJECTS'],
    consumers.map((consumer) => [
      consumer.name,
      consumer.stream,
      consumerStatus(consumer),
      count(consumer.subscribers),
      count(consumer.lag),
      count(consumer.attemptMax),
      consumer.ordered ? consumer.ordered.onDiscard : 'no',
      Object.entries(limitsOf(consumer))
        .map(([name, value]) => `${name.toLowerCase()}: ${value}`)
        .join('; ') || '-',
      [...consumer.subjects, ...(consumer.exclude.length > 0 ? ['except', ...consumer.exclude] : [])].join(
        ' ',
      ),
    ]),
  );
}
