import { type Command, Option } from 'commander';
import type { Task, TaskChangeResult, TaskStateName } from 'nestjs-kanthorq/core';
import { subjectOption, time, TIME_FORMS, wholeNumber, yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { errorLines, facts, isoTime, shellWord, shorten, table } from '../layout.js';
import type { Session } from '../session.js';
import {
  explainTask,
  plural,
  quote,
  relativeTime,
  STATE_NAMES,
  STATE_NUMBERS,
  stateName,
} from '../shared.js';
import { connectFor } from './consumers.js';

interface ListOptions {
  state?: TaskStateName;
  limit: number;
  after?: string;
}

interface ResumeOptions {
  all?: boolean;
  subject?: string[];
  from?: Date;
  to?: Date;
  yes?: boolean;
}

export function addTasks(program: Command, session: Session): void {
  const tasks = program
    .command('tasks')
    .description("see a consumer's tasks and their errors; retry or cancel them");
  tasks
    .command('list')
    .description('list tasks, newest first')
    .argument('[consumer]', 'default: every consumer')
    .addOption(new Option('--state <state>', 'only this state').choices(STATE_NAMES))
    .option('--limit <number>', 'how many of each consumer', wholeNumber(1, 10_000), 20)
    .option('--after <event-id>', 'go on from the last task of an earlier list')
    .action((consumer: string | undefined, options: ListOptions) => list(session, consumer, options));
  tasks
    .command('show <consumer> <event-id>')
    .description('show a task with all its errors')
    .action((consumer: string, id: string) => show(session, consumer, id));
  tasks
    .command('resume <consumer> [event-ids...]')
    .alias('retry')
    .description('run discarded or cancelled tasks again, and retryable ones now')
    .option('--all', 'every discarded task, or those that the next three options choose')
    .addOption(subjectOption())
    .option('--from <when>', `only those discarded since ${TIME_FORMS}`, time)
    .option('--to <when>', 'only those discarded before then', time)
    .addOption(yesOption())
    .action((consumer: string, ids: string[], options: ResumeOptions) =>
      resume(session, consumer, ids, options),
    );
  tasks
    .command('cancel <consumer> <event-ids...>')
    .description('cancel tasks that have not finished')
    .addOption(yesOption())
    .action(async (consumer: string, ids: string[], options: { yes?: boolean }) => {
      const q = await connectFor(session, consumer);
      await session.confirm(`Cancel ${plural(ids.length, 'task')} of ${quote(consumer)}?`, options);
      await report(
        session,
        await q.tasks(consumer).cancel(ids),
        'Cancelled',
        'available, running or retryable',
      );
    });
  tasks
    .command('skip <consumer> <event-ids...>')
    .description('free the keys that discarded or cancelled tasks block')
    .addOption(yesOption())
    .action(async (consumer: string, ids: string[], options: { yes?: boolean }) => {
      const q = await connectFor(session, consumer);
      await session.confirm(`Let ${quote(consumer)} go on without ${plural(ids.length, 'event')}?`, options);
      await report(session, await q.tasks(consumer).skip(ids), 'Skipped', 'blocking');
    });
}

/** With its state by name, as `--state` takes it. */
export function taskJson(task: Task): Omit<Task, 'state'> & { state: TaskStateName } {
  return { ...task, state: stateName(task.state) };
}

export function retryHint({ schema }: Session, consumer: string, task: Task): string[] {
  if (!['discarded', 'cancelled', 'retryable'].includes(stateName(task.state))) return [];
  const names = [consumer, task.eventId];
  const words = [
    ...(schema === undefined ? [] : ['--schema', schema]),
    ...(names.some((name) => name.startsWith('-')) ? ['--'] : []),
    ...names,
  ];
  return [`  To retry: kanthorq tasks resume ${words.map(shellWord).join(' ')}`];
}

async function list(
  session: Session,
  only: string | undefined,
  { state, limit, after }: ListOptions,
): Promise<void> {
  const q = await session.connect();
  const found: { consumer: string; task: Task }[] = [];
  const more: string[] = [];
  for (const consumer of only === undefined ? (await q.consumers()).map(({ name }) => name) : [only]) {
    const page = await q
      .tasks(consumer)
      .list({ state: state && STATE_NUMBERS[state], after, order: 'desc', limit: limit + 1 });
    found.push(...page.slice(0, limit).map((task) => ({ consumer, task })));
    if (page.length > limit)
      more.push(`${consumer} has more: list it with --after ${shellWord(page[limit - 1]?.eventId ?? '')}`);
  }
  const rows = found.map(({ consumer, task }) => [
    consumer,
    task.eventId,
    task.subject,
    stateName(task.state),
    String(task.attemptCount),
    relativeTime(task.updatedAt, Date.now()),
    shorten(task.errors.at(-1)?.message ?? '-', 200),
  ]);
  const headings = ['CONSUMER', 'EVENT', 'SUBJECT', 'STATE', '>ATTEMPTS', 'UPDATED', 'LAST ERROR'];
  await session.show(
    found.map(({ consumer, task }) => ({ consumer, ...taskJson(task) })),
    () =>
      rows.length > 0
        ? table(headings, rows, session.terminal.width)
        : `No ${state ? `${state} ` : ''}tasks.`,
  );
  for (const line of more) session.terminal.note(line);
}

async function show(session: Session, consumer: string, id: string): Promise<void> {
  const task = await (await session.connect()).tasks(consumer).get(id);
  if (!task) {
    throw new Failure(
      Exit.notFound,
      `${quote(consumer)} has no task for this event. "kanthorq events show ${shellWord(id)}" says why.`,
    );
  }
  await session.show({ consumer, ...taskJson(task) }, () => [
    ...facts({
      Consumer: consumer,
      Event: id,
      Subject: task.subject,
      State: `${stateName(task.state)}. ${explainTask(task, Date.now())}`,
      Attempts: task.attemptCount,
      Created: isoTime(task.createdAt),
      'Last attempt': isoTime(task.attemptedAt),
      Finished: isoTime(task.finalizedAt),
    }),
    ...task.errors.flatMap(errorLines),
    ...retryHint(session, consumer, task),
  ]);
}

async function resume(
  session: Session,
  consumer: string,
  ids: string[],
  options: ResumeOptions,
): Promise<void> {
  const { all = false, subject: subjects, from, to } = options;
  const narrowed = (subjects ?? from ?? to) !== undefined;
  if (all === ids.length > 0 || (narrowed && !all)) {
    throw new Failure(
      Exit.badInput,
      'Give either event ids or --all, which --subject, --from and --to narrow.',
    );
  }
  const tasks = (await connectFor(session, consumer)).tasks(consumer);
  if (!all) {
    const resumed = await tasks.resume(ids);
    const { changed, unchanged } = await tasks.retryNow(resumed.unchanged);
    const result = { changed: [...resumed.changed, ...changed], unchanged };
    return report(session, result, 'Resumed', 'discarded, cancelled or retryable');
  }
  await session.confirm(
    `Run every discarded task of ${quote(consumer)}${narrowed ? ' that matches' : ''} again?`,
    options,
  );
  const resumed = await tasks.resumeDiscarded({ subjects, from, to });
  await session.show({ resumed }, () => `Resumed ${plural(resumed, 'task')}.`);
}

async function report(
  session: Session,
  result: TaskChangeResult,
  verb: string,
  eligible: string,
): Promise<void> {
  const { changed, unchanged } = result;
  await session.show(result, () => `${verb} ${plural(changed.length, 'task')}.`);
  if (unchanged.length === 0) return;
  throw new Failure(
    Exit.unchanged,
    `There is no ${eligible} task for: ${shorten(unchanged.join(', '), 500)}`,
  );
}
