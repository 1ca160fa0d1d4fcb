// Tables in Markdown, padded so that they also read well in a terminal.
import { CONTENDERS } from '../contenders/index.js';
import { SCENARIOS } from '../scenarios/index.js';
import type { Scenario } from '../scenarios/scenario.js';
import { summarize } from './environment.js';
import type { Results, Row } from './results.js';

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function labelOf({ contender, variant, addedRoundTrip }: Row): string {
  const notes = [variant, addedRoundTrip > 0 && `+${addedRoundTrip} ms`].filter(Boolean).join(', ');
  return CONTENDERS[contender].label + (notes && ` (${notes})`);
}

function pad(headings: string[], rows: string[][]): string {
  const widths = headings.map((heading, column) =>
    Math.max(3, heading.length, ...rows.map((row) => row[column]!.length)),
  );
  return [headings, widths.map((width) => '-'.repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column]!)).join(' | ')} |`)
    .join('\n');
}

/** The median, and the lowest and highest run where they differ. */
function formatFigure(row: Row, figure: string): string {
  if (!row.median) return 'failed';
  const median = row.median[figure];
  if (median === undefined) return '';
  const values = row.runs.map((run) => run[figure]!);
  const [lowest, highest] = [Math.min(...values), Math.max(...values)].map(formatNumber);
  return formatNumber(median) + (lowest === highest ? '' : ` (${lowest}–${highest})`);
}

/** Nothing, if the scenario has not been measured. */
export function formatTable({ name, contenders, columns }: Scenario, results: Results): string | undefined {
  const rank = (row: Row): number => contenders.indexOf(row.contender);
  const rows = results.rows
    .filter((row) => row.scenario === name)
    .sort((a, b) => a.addedRoundTrip - b.addedRoundTrip || rank(a) - rank(b));
  if (rows.length === 0) return undefined;
  const table = pad(
    ['', ...Object.values(columns), 'runs'],
    rows.map((row) => [
      labelOf(row),
      ...Object.keys(columns).map((figure) => formatFigure(row, figure)),
      String(row.runs.length),
    ]),
  );
  const apart = rows.some((a) =>
    rows.some((b) => a.addedRoundTrip === b.addedRoundTrip && a.startedAt !== b.startedAt),
  );
  return apart ? `${table}\n\nSome of these rows were measured apart, and did not take turns.` : table;
}

export function formatScenario(scenario: Scenario, results: Results): string | undefined {
  const table = formatTable(scenario, results);
  return table && `## ${scenario.title}\n\n${scenario.method}\n\n${table}`;
}

export function formatReport(results: Results): string {
  const used = new Set(results.rows.map(({ startedAt }) => startedAt));
  const runs = [...used].sort().map((startedAt) => {
    const environment = results.environments[startedAt]!;
    return `- ${startedAt}, commit ${environment.versions.commit ?? 'unknown'}: ${summarize(environment)}`;
  });
  const sections = SCENARIOS.flatMap((scenario) => formatScenario(scenario, results) ?? []);
  return `${['# Benchmark', runs.join('\n'), ...sections].join('\n\n')}\n`;
}
