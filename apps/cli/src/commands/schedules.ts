import type { Command } from 'commander';
import type { ScheduleHandle, ScheduleInfo } from 'nestjs-kanthorq/core';
import { wholeNumber, yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { isoTime, shellWord, table } from '../layout.js';
import type { Session } from '../session.js';
import { quote, relativeTime, scheduleProblems, scheduleRule, scheduleStatus } from '../shared.js';

interface ListOptions {
  prefix?: string;
  after?: string;
  limit?: number;
}

export function addSchedules(program: Command, session: Session): void {
  const schedules = program
    .command('schedules')
    .description('list, trigger, pause, resume or delete schedules');
  schedules
    .command('list')
    .description('list schedules by name, with their last and next ticks')
    .option('--prefix <text>', 'only names that start with this')
    .option('--limit <number>', 'how many (default: all)', wholeNumber(1, 10_000))
    .option('--after <name>', 'go on from the last schedule of an earlier list')
    .action((options: ListOptions) => list(session, options));
  schedules
    .command('trigger <schedule>')
    .description('publish its event now; the next tick stays as it is')
    .action(async (name: string) => {
      const eventId = await (await find(session, name)).trigger();
      await session.show(
        { schedule: name, eventId },
        () => `Triggered ${quote(name)}. Its event is ${eventId}`,
      );
    });
  schedules
    .command('pause <schedule>')
    .description('stop its ticks, in every process and across restarts')
    .action(async (name: string) => {
      await (await find(session, name)).pause();
      await session.show({ schedule: name, paused: true }, () => `Paused ${quote(name)}.`);
    });
  schedules
    .command('resume <schedule>')
    .description('end a pause')
    .action(async (name: string) => {
      await (await find(session, name)).resume();
      await session.show({ schedule: name, paused: false }, () => `Resumed ${quote(name)}.`);
    });
  schedules
    .command('delete <schedule>')
    .description('delete it; its events stay')
    .addOption(yesOption())
    .action(async (name: string, options: { yes?: boolean }) => {
      const schedule = await find(session, name);
      await session.confirm(`Delete the schedule ${quote(name)}?`, options);
      await schedule.delete();
      await session.show({ schedule: name, deleted: true }, () => `Deleted ${quote(name)}.`);
    });
}

async function find(session: Session, name: string): Promise<ScheduleHandle> {
  const schedule = (await session.connect()).schedule(name);
  if (await schedule.get()) return schedule;
  throw new Failure(
    Exit.notFound,
    `There is no schedule ${quote(name)}. "kanthorq schedules list" shows them all.`,
  );
}

async function list(session: Session, { prefix, after, limit }: ListOptions): Promise<void> {
  const found = await (await session.connect()).schedules({ prefix, after, limit: limit && limit + 1 });
  const shown = found.slice(0, limit);
  await session.show(shown, () => (shown.length > 0 ? describe(shown, Date.now()) : 'No schedules.'));
  if (found.length > shown.length)
    session.terminal.note(`There are more: add --after ${shellWord(shown.at(-1)?.name ?? '')}`);
}

function describe(schedules: ScheduleInfo[], now: number): string[] {
  const rows = schedules.map((schedule) => {
    const { name, lastAt, nextAt, consumer, subject, stream } = schedule;
    return [
      name,
      scheduleStatus(schedule, now),
      scheduleRule(schedule),
      lastAt === undefined ? '-' : relativeTime(lastAt, now),
      nextAt === undefined ? '-' : `${relativeTime(nextAt, now)} (${isoTime(nextAt)})`,
      consumer === undefined ? `${subject} on ${stream}` : `the consumer ${consumer}`,
    ];
  });
  const problems = schedules.flatMap((schedule) =>
    scheduleProblems(schedule, now).map(({ text }) => `${schedule.name}: ${text}`),
  );
  return [...table(['SCHEDULE', 'STATUS', 'TICKS', 'LAST', 'NEXT', 'TARGET'], rows), ...problems];
}
