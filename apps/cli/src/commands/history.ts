import { type Command, Option } from 'commander';
import type { HistoryPeriod, HistoryPoint } from 'nestjs-kanthorq/core';
import { isoTime, table } from '../layout.js';
import type { Session } from '../session.js';
import { count, duration } from '../shared.js';

const HEADINGS = ['FROM', '>COMPLETED', '>FAILED', '>DISCARDED', '>WAIT', '>MAX WAIT', '>RUN', '>MAX RUN'];

export function addHistory(program: Command, session: Session): void {
  program
    .command('history')
    .description('show what handlers completed and failed, and how long tasks waited and ran')
    .argument('[consumer]', 'default: all consumers together')
    .addOption(
      new Option('--period <period>', 'how far back').choices(['hour', 'day', 'week']).default('hour'),
    )
    .action(async (consumer: string | undefined, { period }: { period: HistoryPeriod }) => {
      const history = await (await session.connect()).history({ consumer, period });
      const rows = history.points.filter(({ completed, failed }) => completed + failed > 0).map(toRow);
      await session.show(history, () =>
        rows.length > 0 ? table(HEADINGS, rows) : `No handler has finished in the last ${period}.`,
      );
    });
}

function toRow({ at, completed, failed, discarded, waitTime, runTime }: HistoryPoint): string[] {
  return [
    `${isoTime(at)?.slice(0, 16)}Z`,
    ...[completed, failed, discarded].map(count),
    ...[waitTime, runTime].flatMap((times) => (times ? [times.mean, times.max].map(duration) : ['-', '-'])),
  ];
}
