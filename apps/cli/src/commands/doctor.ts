import type { Command } from 'commander';
import { type DoctorReport, type Finding, KanthorQ } from 'nestjs-kanthorq/core';
import { yesOption } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import type { Session } from '../session.js';
import { quote } from '../shared.js';

interface Options {
  repair?: boolean;
  yes?: boolean;
}

export function addDoctor(program: Command, session: Session): void {
  program
    .command('doctor')
    .description('check the database for damage, and give the fix for each finding')
    .option('--repair', 'make the repairs that it can, after asking')
    .addOption(yesOption())
    .action((options: Options) => doctor(session, options));
}

async function doctor(session: Session, options: Options): Promise<void> {
  // Not `session.connect`, which fails on a damaged schema, and repairs a little as it starts.
  const target = { ...session.target, signal: session.io.signal };
  let report = await KanthorQ.doctor({ ...target, repair: Boolean(options.repair && options.yes) });
  const repairable = report.findings.filter((finding) => finding.repairable);
  if (options.repair && !options.yes && repairable.length > 0) {
    for (const line of repairable.flatMap(findingLines)) session.terminal.note(line);
    await session.confirm(`Repair the schema ${quote(report.schema)}, and what that uncovers?`, options);
    report = await KanthorQ.doctor({ ...target, repair: true });
  }
  await session.show(report, () => reportLines(report));
  if (report.healthy) return;
  const hint = !options.repair && repairable.length > 0 ? ' To repair it, add --repair.' : '';
  throw new Failure(Exit.failed, `The schema ${quote(report.schema)} is not healthy.${hint}`);
}

function findingLines({ severity, code, message, fix, repairable }: Finding): string[] {
  return [`${severity} (${code}): ${message}`, `  ${repairable ? 'With --repair' : 'Fix'}: ${fix}`, ''];
}

function reportLines({ schema, healthy, findings, repaired }: DoctorReport): string[] {
  return [
    ...repaired.flatMap(({ code, message }) => [`repaired (${code}). Before: ${message}`, '']),
    ...findings.flatMap(findingLines),
    ...(healthy ? [`The schema ${quote(schema)} has no damage.`] : []),
  ];
}
