import { type Command, Option } from 'commander';
import type { TaskFilter } from 'nestjs-kanthorq/core';
import { subjectOption, time, TIME_FORMS } from './arguments.js';
import { viewFilter, type ViewName } from './shared.js';

export type StateOption = ViewName | 'available';

export interface FilterOptions {
  state?: StateOption;
  subject?: string[];
  error?: string;
  group?: string;
  from?: Date;
  to?: Date;
}

/** A group is printed with escapes. It cannot hold one itself, because words with digits become `*`. */
function unescaped(group: string): string {
  return group.replace(/\\u([\da-f]{4})/g, (_, code: string) =>
    String.fromCharCode(Number.parseInt(code, 16)),
  );
}

/** Lists and changes take the same options, so a change can be tried as a list first. */
export function withFilterOptions(command: Command, states: StateOption[], byDefault?: string): Command {
  const description = `only this state${byDefault ? ` (default: ${byDefault})` : ''}`;
  return command
    .addOption(new Option('--state <state>', description).choices(states))
    .addOption(subjectOption())
    .option('--error <text>', 'only those whose last error contains this')
    .option('--group <pattern>', 'only this group of errors, as "tasks failures" names it', unescaped)
    .option('--from <when>', `only those that last changed since ${TIME_FORMS}`, time)
    .option('--to <when>', 'only those that last changed before then', time);
}

export function toFilter({ state, subject, error, group, from, to }: FilterOptions): TaskFilter {
  return { ...viewFilter(state), subjects: subject, error, errorGroup: group, from, to };
}

/** Whether anything but the state narrows it. */
export function isNarrowed({ subject, error, group, from, to }: FilterOptions): boolean {
  return (subject ?? error ?? group ?? from ?? to) !== undefined;
}
