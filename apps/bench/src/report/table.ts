// Tables in Markdown, padded so that they also read well in a terminal.
import type { Scenario } from '../scenarios/scenario.js';
import { labelOf, type Row, type Verdict } from './results.js';

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: value < 10 ? 2 : value < 100 ? 1 : 0 });
}

function formatTable(headings: string[], rows: string[][]): string {
  const widths = headings.map((heading, column) =>
    Math.max(heading.length, ...rows.map((row) => row[column]!.length)),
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

export function formatScenario({ name, title, method, columns }: Scenario, allRows: Row[]): string {
  const rows = allRows.filter((row) => row.scenario === name);
  const runs = Math.max(0, ...rows.map((row) => row.runs.length));
  const table = formatTable(
    [runs === 1 ? 'a single run' : `median (range) of ${runs} runs`, ...Object.values(columns)],
    rows.map((row) => [labelOf(row), ...Object.keys(columns).map((figure) => formatFigure(row, figure))]),
  );
  return `## ${title}\n\n${method}\n\n${table}`;
}

export function formatTargets(verdicts: Verdict[]): string {
  const rows = verdicts.map(({ work, target, measured = '', status }) => [work, target, measured, status]);
  return `## Targets\n\n${formatTable(['Work', 'Target', 'Measured', 'Verdict'], rows)}`;
}
