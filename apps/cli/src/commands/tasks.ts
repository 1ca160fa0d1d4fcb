import type { Command } from 'commander';
import type { KanthorQ, Task, TaskStateName, TaskSummary } from 'nestjs-kanthorq/core';
import { wholeNumber } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { errorLines, facts, isoTime, shellWord, shorten, table } from '../layout.js';
import type { Session } from '../session.js';
import {
  count,
  explainTask,
  plural,
  progressText,
  quote,
  relativeTime,
  stateName,
  taskStatus,
  timeHeading,
  valueText,
  VIEW_NAMES,
} from '../shared.js';
import { type FilterOptions, isNarrowed, toFilter, withFilterOptions } from '../task-filter.js';
import { addTaskChanges } from './task-changes.js';

interface ListOptions extends FilterOptions {
  limit: number;
  after?: string;
}

type Listed = TaskSummary & { consumer: string };

export function addTasks(program: Command, session: Session): void {
  const tasks = program
    .command('tasks')
    .description("see a consumer's tasks and their errors; retry, run, dismiss or cancel them");
  withFilterOptions(tasks.command('list'), [...VIEW_NAMES, 'available'])
    .description('list tasks in order of time: what is due soonest, or what happened last')
    .argument('[consumer]', 'default: every consumer')
    .option('--limit <number>', 'how many of each consumer', wholeNumber(1, 10_000), 20)
    .option('--after <event-id>', 'go on from the last task of an earlier list')
    .action((consumer: string | undefined, options: ListOptions) => list(session, consumer, options));
  withFilterOptions(tasks.command('failures'), ['discarded', 'retryable'], 'discarded')
    .description('count failed tasks by their last error')
    .argument('[consumer]', 'default: every consumer')
    .option('--limit <number>', 'how many errors of each consumer', wholeNumber(1, 10_000), 20)
    .action((consumer: string | undefined, options: ListOptions) => failures(session, consumer, options));
  tasks
    .command('show <consumer> <event-id>')
    .description('show a task with all its errors')
    .action((consumer: string, id: string) => show(session, consumer, id));
  addTaskChanges(tasks, session);
}

/** With its state by name, as `--state` takes it. */
export function taskJson<Given extends Task>(task: Given): Omit<Given, 'state'> & { state: TaskStateName } {
  return { ...task, state: stateName(task.state) };
}

export function retryHint(session: Session, consumer: string, task: Task): string[] {
  const status = taskStatus(task, Date.now());
  const operands = [consumer, task.eventId];
  if (status === 'scheduled') return [`  To run it now: ${session.command('tasks run', operands)}`];
  if (!['discarded', 'cancelled', 'retryable'].includes(status)) return [];
  return [`  To retry: ${session.command('tasks retry', operands)}`];
}

/** Without a name, all whose tables can be read. */
async function consumersFor(session: Session, q: KanthorQ, only: string | undefined): Promise<string[]> {
  if (only !== undefined) return [only];
  const { consumers } = await q.stats();
  for (const { name, unreadable } of consumers)
    if (unreadable) session.terminal.note(`${name} is left out, because its table is ${unreadable}.`);
  return consumers.filter(({ unreadable }) => !unreadable).map(({ name }) => name);
}

async function list(session: Session, only: string | undefined, options: ListOptions): Promise<void> {
  const { state, limit, after } = options;
  const q = await session.connect();
  const found: Listed[] = [];
  const more: string[] = [];
  for (const consumer of await consumersFor(session, q, only)) {
    const page = await q.tasks(consumer).browse({ ...toFilter(options), after, limit: limit + 1 });
    found.push(...page.slice(0, limit).map((task) => ({ consumer, ...task })));
    if (page.length > limit)
      more.push(`${consumer} has more: list it with --after ${shellWord(page[limit - 1]?.eventId ?? '')}`);
  }
  await session.show(found.map(taskJson), () =>
    found.length > 0
      ? taskTable(found, options, only === undefined, session.terminal.width)
      : `No ${state ? `${state} ` : ''}tasks${isNarrowed(options) ? ' match' : ''}.`,
  );
  for (const line of more) session.terminal.note(line);
}

/** A column that no task has a value for is left out. */
function taskTable(tasks: Listed[], { state }: FilterOptions, named: boolean, width: number): string[] {
  const now = Date.now();
  const failed = tasks.some(({ errors }) => errors.length > 0);
  const brief = (text: string | undefined, length: number): string | undefined =>
    text && shorten(text, length);
  const columns: Record<string, (task: Listed) => string | undefined> = {
    CONSUMER: ({ consumer }) => (named ? consumer : undefined),
    EVENT: ({ eventId }) => eventId,
    SUBJECT: ({ subject }) => subject,
    KEY: ({ key }) => key,
    STATE: (task) =>
      task.scheduled && !state ? `scheduled ${relativeTime(task.scheduleAt, now)}` : taskStatus(task, now),
    '>ATTEMPTS': ({ attemptCount }) => String(attemptCount),
    [timeHeading(state).toUpperCase()]: ({ time, scheduled }) =>
      scheduled && state ? `${relativeTime(time, now)} (${isoTime(time)})` : relativeTime(time, now),
    PROGRESS: (task) => brief(progressText(task), 30),
    BODY: ({ preview, size }) =>
      brief(preview, failed ? 40 : 200) ?? `(${size === undefined ? 'deleted' : plural(size, 'byte')})`,
    'LAST ERROR': ({ errors }) => brief(errors.at(-1)?.message, 200),
  };
  const used = Object.entries(columns).filter(([, cell]) => tasks.some((task) => cell(task) !== undefined));
  return table(
    used.map(([heading]) => heading),
    tasks.map((task) => used.map(([, cell]) => cell(task) ?? '-')),
    width,
  );
}

async function failures(session: Session, only: string | undefined, options: ListOptions): Promise<void> {
  const { state = 'discarded', limit } = options;
  const q = await session.connect();
  const found = [];
  const notes: string[] = [];
  for (const consumer of await consumersFor(session, q, only)) {
    const { groups, partial } = await q.tasks(consumer).failures(toFilter({ ...options, state }));
    found.push(...groups.slice(0, limit).map((group) => ({ consumer, ...group, partial })));
    if (partial) notes.push(`${consumer} has more than 10,000 such tasks, and only the latest are counted.`);
    if (groups.length > limit)
      notes.push(`${consumer} has ${plural(groups.length - limit, 'other error')}: raise --limit.`);
  }
  const rows = found.map(({ consumer, count: size, partial, lastAt, eventId, errorGroup }) => [
    consumer,
    `${count(size)}${partial ? '+' : ''}`,
    relativeTime(lastAt, Date.now()),
    eventId,
    errorGroup,
  ]);
  // Not cut to the terminal's width, because --group needs all of it.
  await session.show(found, () =>
    rows.length > 0
      ? table(['CONSUMER', '>TASKS', 'LATEST', 'ITS EVENT', 'ERROR'], rows)
      : `No ${state} tasks.`,
  );
  const [first] = found;
  if (first && !session.json) {
    const { subject, error, from, to } = options;
    const period = { from: from?.toISOString(), to: to?.toISOString() };
    const flags = { state: options.state, subject, error, ...period, group: first.errorGroup };
    notes.push(`To retry the first group: ${session.command('tasks retry --all', [first.consumer], flags)}`);
  }
  for (const line of notes) session.terminal.note(line);
}

async function show(session: Session, consumer: string, id: string): Promise<void> {
  const task = await (await session.connect()).tasks(consumer).get(id);
  if (!task) {
    throw new Failure(
      Exit.notFound,
      `${quote(consumer)} has no task for this event. "kanthorq events show ${shellWord(id)}" says why.`,
    );
  }
  const now = Date.now();
  await session.show({ consumer, ...taskJson(task) }, () => [
    ...facts({
      Consumer: consumer,
      Event: id,
      Subject: task.subject,
      State: `${taskStatus(task, now)}. ${explainTask(task, now)}`,
      Due: ['available', 'retryable'].includes(stateName(task.state)) ? isoTime(task.scheduleAt) : undefined,
      Attempts: task.attemptCount,
      Progress: progressText(task),
      Result: task.result === undefined ? undefined : valueText(task.result),
      Created: isoTime(task.createdAt),
      'Last attempt': isoTime(task.attemptedAt),
      Finished: isoTime(task.finalizedAt),
    }),
    ...task.errors.flatMap(errorLines),
    ...retryHint(session, consumer, task),
  ]);
}
