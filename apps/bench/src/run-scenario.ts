import path from 'node:path';
import { CONTENDERS } from './contenders/index.js';
import type { Servers } from './harness/servers.js';
import { dropFilledDatabases, Trial } from './harness/trial.js';
import type { Options } from './options.js';
import type { Progress } from './report/progress.js';
import type { Row } from './report/results.js';
import { formatNumber } from './report/table.js';
import type { Figures, Scenario } from './scenarios/scenario.js';
import { median } from './statistics.js';

/** The rows that a scenario will fill. */
export function planRows(scenario: Scenario, options: Options): Row[] {
  return scenario.contenders
    .filter((contender) => options.contenders.includes(contender))
    .flatMap((contender) =>
      (scenario.variants?.filter((name) => options.variants?.includes(name) ?? true) ?? [undefined]).map(
        (variant) => ({
          scenario: scenario.name,
          contender,
          variant,
          addedRoundTrip: options.addedRoundTrip,
          startedAt: options.startedAt,
          runs: [],
        }),
      ),
    );
}

export function countRuns(scenario: Scenario, options: Options): number {
  return scenario.once ? 1 : options.runs;
}

function medians(runs: Figures[]): Figures {
  return Object.fromEntries(
    Object.keys(runs[0]!).map((name) => [name, median(runs.map((run) => run[name]!))]),
  );
}

/** Contenders take turns within each run, so that a slow spell of the machine falls on all alike. */
export async function runScenario(
  scenario: Scenario,
  options: Options,
  servers: Servers,
  progress: Progress,
): Promise<Row[]> {
  async function measure({ contender, variant }: Row, name: string): Promise<Figures> {
    const profiled = options.profile && CONTENDERS[contender].kind === 'ours';
    const trial = new Trial({
      servers,
      contender,
      variant,
      workload: scenario.workload?.(variant, options.quick) ?? {},
      tuning: options.tuning,
      quick: options.quick,
      profile: profiled ? path.join(options.out, name.replaceAll(/\W+/g, '-')) : undefined,
      progress: (text) => progress.update(text),
    });
    try {
      await trial.open();
      return await scenario.measure(trial);
    } finally {
      await trial.close();
    }
  }

  const rows = planRows(scenario, options);
  for (let run = 1; run <= countRuns(scenario, options); run++) {
    for (const row of rows) {
      const name = [scenario.name, row.contender, row.variant, `run ${run}`].filter(Boolean).join(', ');
      progress.begin(name);
      if (row.error) {
        progress.end('skipped after its failure');
        continue;
      }
      try {
        const figures = await measure(row, name);
        row.runs.push(figures);
        const shown = Object.entries(scenario.columns).filter(([figure]) => figure in figures);
        progress.end(
          shown.map(([figure, heading]) => `${formatNumber(figures[figure]!)} ${heading}`).join(', '),
        );
      } catch (error) {
        row.error = error instanceof Error ? error.message : String(error);
        progress.end(`FAILED: ${row.error}`);
      }
    }
  }
  await dropFilledDatabases(servers);
  // One failed run voids the others: a median of the survivors would flatter.
  return rows.map((row) => (row.error ? row : { ...row, median: medians(row.runs) }));
}
