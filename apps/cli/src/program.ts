import { Command, CommanderError } from 'commander';
import { addConsumers } from './commands/consumers.js';
import { addDashboard } from './commands/dashboard.js';
import { addDoctor } from './commands/doctor.js';
import { addEvents } from './commands/events.js';
import { addHistory } from './commands/history.js';
import { addMigrate } from './commands/migrate.js';
import { addProjections } from './commands/projections.js';
import { addPub } from './commands/pub.js';
import { addSchedules } from './commands/schedules.js';
import { addStats } from './commands/stats.js';
import { addSub } from './commands/sub.js';
import { addTasks } from './commands/tasks.js';
import { Exit, exitCodeOf, Failure } from './exit.js';
import { type GlobalOptions, Session } from './session.js';
import { messageOf } from './shared.js';
import type { Surroundings } from './terminal.js';
import { readVersion } from './version.js';

const COMMANDS = [
  addMigrate,
  addPub,
  addSub,
  addStats,
  addHistory,
  addEvents,
  addTasks,
  addConsumers,
  addSchedules,
  addProjections,
  addDoctor,
  addDashboard,
];

const EXAMPLES = `
What needs attention?
  kanthorq stats
  kanthorq tasks failures

Where is my event, why did it fail, and how do I retry it?
  kanthorq events list --key order-42
  kanthorq events show <event-id>
  kanthorq tasks retry <consumer> <event-id>`;

/** Runs one command, and returns its exit code. */
export async function run(args: string[], io: Surroundings): Promise<number> {
  const program = new Command('kanthorq');
  const session = new Session(io, () => program.opts<GlobalOptions>());
  const { terminal } = session;
  program
    .description('Look into KanthorQ on PostgreSQL, and run it.')
    .version(readVersion())
    .option('-c, --connection <url>', 'the database (default: $KANTHORQ_POSTGRES_URI)')
    .option('--schema <name>', 'its schema (default: $KANTHORQ_SCHEMA, or kanthorq)')
    .option('--json', 'print JSON, for scripts')
    .addHelpText('after', EXAMPLES)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      outputError: (text) => terminal.note(withoutUrls(text.trim().replaceAll('\n', ' '))),
    })
    .exitOverride();
  for (const add of COMMANDS) add(program, session);

  try {
    await program.parseAsync(args, { from: 'user' });
    const { outputError } = terminal;
    if (outputError && outputError.code !== 'EPIPE')
      throw new Error(`Cannot write the output: ${outputError.message}`);
    return Exit.ok;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? Exit.ok : Exit.badInput;
    terminal.note(`error: ${withoutUrls(error instanceof Failure ? error.message : messageOf(error))}`);
    return io.signal.aborted ? Exit.interrupted : exitCodeOf(error);
  } finally {
    await session.close();
  }
}

/** A URL that was typed in the wrong place comes back in the error, and may hold a password. */
function withoutUrls(message: string): string {
  return message.replace(/\b(postgres(?:ql)?:\/\/)(?!user:password@host:)[^\s]*[^\s'".,]/gi, '$1…');
}
