import type { Command } from 'commander';
import type { TaskChangeResult, TaskFilter, Tasks } from 'nestjs-kanthorq/core';
import { yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import { shorten } from '../layout.js';
import type { Session } from '../session.js';
import { plural, quote } from '../shared.js';
import {
  type FilterOptions,
  isNarrowed,
  type StateOption,
  toFilter,
  withFilterOptions,
} from '../task-filter.js';
import { connectFor } from './consumers.js';

interface Change {
  name: string;
  alias?: string;
  description: string;
  /** Begins the question, as in "Cancel 3 tasks?". */
  verb: string;
  /** Begins the answer. In lower case, it names the count in JSON. */
  done: string;
  /** The states of the tasks that it applies to, in words. */
  eligible: string;
  /** Whether it asks even when it is given ids. */
  asks?: boolean;
  byIds: (tasks: Tasks, ids: string[]) => Promise<TaskChangeResult>;
  all?: {
    states: StateOption[];
    /** Without it, the core chooses. */
    byDefault?: StateOption;
    run: (tasks: Tasks, filter: TaskFilter) => Promise<number>;
  };
}

type ChangeOptions = FilterOptions & { all?: boolean; yes?: boolean };

const CHANGES: Change[] = [
  {
    name: 'resume',
    alias: 'retry',
    description: 'run discarded or cancelled tasks again, and retryable ones now',
    verb: 'Retry',
    done: 'Resumed',
    eligible: 'discarded, cancelled or retryable',
    async byIds(tasks, ids) {
      const resumed = await tasks.resume(ids);
      const { changed, unchanged } = await tasks.retryNow(resumed.unchanged);
      return { changed: [...resumed.changed, ...changed], unchanged };
    },
    all: {
      states: ['discarded', 'cancelled', 'retryable'],
      byDefault: 'discarded',
      run: (tasks, filter) => tasks.retryAll(filter),
    },
  },
  {
    name: 'run',
    description: 'run tasks now that are delayed, snoozed or waiting for a retry',
    verb: 'Run',
    done: 'Started',
    eligible: 'scheduled or retryable',
    byIds: (tasks, ids) => tasks.runNow(ids),
    all: {
      states: ['scheduled', 'retryable'],
      byDefault: 'scheduled',
      run: (tasks, filter) => tasks.retryAll(filter),
    },
  },
  {
    name: 'dismiss',
    description: 'make discarded tasks cancelled; they keep their errors, and free their keys',
    verb: 'Dismiss',
    done: 'Dismissed',
    eligible: 'discarded',
    byIds: (tasks, ids) => tasks.dismiss(ids),
    all: { states: ['discarded'], byDefault: 'discarded', run: (tasks, filter) => tasks.dismissAll(filter) },
  },
  {
    name: 'cancel',
    description: 'cancel tasks that have not finished',
    verb: 'Cancel',
    done: 'Cancelled',
    eligible: 'available, running or retryable',
    asks: true,
    byIds: (tasks, ids) => tasks.cancel(ids),
    all: {
      states: ['waiting', 'scheduled', 'available', 'running', 'retryable'],
      run: (tasks, filter) => tasks.cancelAll(filter),
    },
  },
  {
    name: 'skip',
    description: 'free the keys that discarded or cancelled tasks block',
    verb: 'Let later events pass',
    done: 'Skipped',
    eligible: 'blocking',
    asks: true,
    byIds: (tasks, ids) => tasks.skip(ids),
  },
];

export function addTaskChanges(tasks: Command, session: Session): void {
  for (const change of CHANGES) {
    const { name, alias, description, all } = change;
    const command = tasks.command(`${name} <consumer> ${all ? '[event-ids...]' : '<event-ids...>'}`);
    if (alias) command.alias(alias);
    if (all) {
      command.option('--all', 'in place of ids: every task that the options below choose');
      withFilterOptions(command, all.states, all.byDefault ?? 'all but running');
    }
    command
      .description(description)
      .addOption(yesOption())
      .action((consumer: string, ids: string[], options: ChangeOptions) =>
        apply(session, change, consumer, ids, options),
      );
  }
}

async function apply(
  session: Session,
  change: Change,
  consumer: string,
  ids: string[],
  options: ChangeOptions,
): Promise<void> {
  const { verb, done, all } = change;
  const narrowed = isNarrowed(options);
  if (ids.length > 0 ? options.all || narrowed || options.state : !options.all) {
    throw new Failure(
      Exit.badInput,
      'Give either event ids or --all, which --state, --subject, --error, --group, --from and --to narrow.',
    );
  }
  const tasks = (await connectFor(session, consumer)).tasks(consumer);
  if (all && options.all) {
    const state = options.state ?? all.byDefault;
    await session.confirm(
      `${verb} every ${state ?? 'waiting, scheduled and retryable'} task of ${quote(consumer)}${narrowed ? ' that matches' : ''}?`,
      options,
    );
    const changed = await all.run(tasks, toFilter({ ...options, state }));
    return session.show({ [done.toLowerCase()]: changed }, () => `${done} ${plural(changed, 'task')}.`);
  }

  if (change.asks)
    await session.confirm(`${verb} ${plural(ids.length, 'task')} of ${quote(consumer)}?`, options);
  const result = await change.byIds(tasks, ids);
  await session.show(result, () => `${done} ${plural(result.changed.length, 'task')}.`);
  if (result.unchanged.length === 0) return;
  throw new Failure(
    Exit.unchanged,
    `There is no ${change.eligible} task for: ${shorten(result.unchanged.join(', '), 500)}`,
  );
}
