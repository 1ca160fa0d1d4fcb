import { CONTENDERS, type Kind } from '../contenders/index.js';
import { SCENARIOS } from '../scenarios/index.js';
import { summarize } from './environment.js';
import type { Results, Row } from './results.js';
import { formatNumber, labelOf } from './table.js';

interface Panel {
  title: string;
  subtitle: string;
  bars: { label: string; kind: Kind; value: number }[];
}

const MARGIN: number = 20;
const PANEL_WIDTH: number = 470;
const LABEL_WIDTH: number = 185;
const BAR_WIDTH: number = 205;
const HEADING_HEIGHT: number = 46;
const LINE_HEIGHT: number = 22;

// The chart brings its own background, so it stays legible when a page's theme differs from the system's.
const STYLE: string = `
  text { font: 12px system-ui, sans-serif; fill: #1f2328 }
  .title { font-size: 14px; font-weight: 600 } .note { fill: #59636e } .strong { font-weight: 600 }
  .page { fill: #fff } .ours { fill: #0969da } .postgres-peer { fill: #818b98 } .reference { fill: none; stroke: #818b98 }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 } .note { fill: #9198a1 } .page { fill: #0d1117 } .ours { fill: #4493f8 }
  }`;

function text(x: number, y: number, content: string, attributes: string = ''): string {
  return `<text x="${x}" y="${y}" ${attributes}>${content.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;
}

function listPanels(rows: Row[]): Panel[] {
  const panels = SCENARIOS.flatMap(({ name, title, columns, chart = [] }) =>
    chart.map(({ figure, better, title: ownTitle }) => ({
      title: ownTitle ?? title,
      subtitle: `${columns[figure]}, ${better} is better`,
      bars: rows
        .filter((row) => row.scenario === name && row.median?.[figure] !== undefined)
        .filter((row) => CONTENDERS[row.contender].kind !== 'release')
        .map((row) => ({
          label: labelOf(row),
          kind: CONTENDERS[row.contender].kind,
          value: row.median![figure]!,
        }))
        .sort((a, b) => (better === 'higher' ? b.value - a.value : a.value - b.value)),
    })),
  );
  return panels.filter(({ bars }) => bars.length > 0);
}

function drawPanel({ title, subtitle, bars }: Panel, x: number, y: number): string[] {
  const largest = Math.max(...bars.map(({ value }) => value));
  return [
    text(x, y + 14, title, 'class="title"'),
    text(x, y + 32, subtitle, 'class="note"'),
    ...bars.flatMap(({ label, kind, value }, index) => {
      const top = y + HEADING_HEIGHT + index * LINE_HEIGHT;
      const width = Math.max(1, Math.round((value / largest) * BAR_WIDTH));
      const weight = kind === 'ours' ? 'class="strong"' : '';
      return [
        text(x + LABEL_WIDTH - 8, top + 12, label, `text-anchor="end" ${weight}`),
        `<rect class="${kind}" x="${x + LABEL_WIDTH}" y="${top}" width="${width}" height="15" rx="2"/>`,
        text(x + LABEL_WIDTH + width + 6, top + 12, formatNumber(value), weight),
      ];
    }),
  ];
}

/** Bar charts from zero, two abreast. */
export function drawChart(results: Results): string {
  const rows = results.rows.filter((row) => row.addedRoundTrip === 0);
  const panels = listPanels(rows);
  const shapes: string[] = [];
  let y = MARGIN;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    shapes.push(...pair.flatMap((panel, column) => drawPanel(panel, MARGIN + column * PANEL_WIDTH, y)));
    y += HEADING_HEIGHT + Math.max(...pair.map(({ bars }) => bars.length)) * LINE_HEIGHT + MARGIN;
  }
  const method = `Medians${results.conditions.quick ? ' at reduced sizes' : ''}`;
  const environment = rows[0] && results.environments[rows[0].startedAt];
  const [width, height] = [2 * (MARGIN + PANEL_WIDTH), y + 44];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img">`,
    '<title>KanthorQ beside other queues for Node</title>',
    `<style>${STYLE}</style>`,
    `<rect class="page" width="${width}" height="${height}" rx="8"/>`,
    ...shapes,
    text(MARGIN, y + 6, `${method}. Hollow bars are references, not PostgreSQL queues.`, 'class="note"'),
    text(MARGIN, y + 24, environment ? summarize(environment) : '', 'class="note"'),
    '</svg>\n',
  ].join('\n');
}
