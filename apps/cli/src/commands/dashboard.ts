import { once } from 'node:events';
import type { Command } from 'commander';
import { wholeNumber } from '../arguments.js';
import { Exit, Failure } from '../exit.js';
import type { Session } from '../session.js';
import { messageOf, serveOnLoopback } from '../shared.js';

export function addDashboard(program: Command, session: Session): void {
  program
    .command('dashboard')
    .description('serve the dashboard to this machine only')
    .option('--port <number>', 'the port on 127.0.0.1; 0 takes a free one', wholeNumber(0, 65_535), 4680)
    .option('--read-only', 'refuse every change')
    .action(async ({ port, readOnly = false }: { port: number; readOnly?: boolean }) => {
      const { io, logger, schema } = session;
      const q = await session.connect();
      const server = await serveOnLoopback(q, { port, readOnly, logger, label: schema }).catch(
        (error: unknown) => {
          throw new Failure(
            Exit.failed,
            `Cannot listen on port ${port} (${messageOf(error)}). Choose another with --port.`,
          );
        },
      );
      const { url } = server;
      await session.terminal.print(
        session.json ? JSON.stringify({ url }) : `The dashboard is at ${url} (Ctrl+C stops it)`,
      );
      if (!io.signal.aborted) await once(io.signal, 'abort');
      await server.close();
    });
}
