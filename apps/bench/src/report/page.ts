// Puts measured tables into docs/benchmark.md, so that no figure is copied by hand.
import fs from 'node:fs';
import path from 'node:path';
import { HOME } from '../options.js';
import { SCENARIOS } from '../scenarios/index.js';
import { drawChart } from './chart.js';
import type { Results } from './results.js';
import { formatTable } from './table.js';

const BLOCK: RegExp = /<!-- figures: ([\w-]+) -->[^]*?<!-- end -->/g;

/** A scenario that was not measured keeps what the page has. Returns the names of those. */
export function updatePage(results: Results): string[] {
  if (results.conditions.quick || results.conditions.profile)
    throw new Error('The page takes no figures of --quick or --profile.');
  const docs = path.join(HOME, '../../docs');
  const file = path.join(docs, 'benchmark.md');
  const kept: string[] = [];
  const page = fs.readFileSync(file, 'utf8').replace(BLOCK, (block, name: string) => {
    const scenario = SCENARIOS.find((each) => each.name === name);
    if (!scenario) throw new Error(`${file} has a place for "${name}", which is no scenario.`);
    const table = formatTable(scenario, results);
    if (!table) kept.push(name);
    return table ? `<!-- figures: ${name} -->\n\n${table}\n\n<!-- end -->` : block;
  });
  fs.writeFileSync(file, page);
  fs.writeFileSync(path.join(docs, 'images/benchmark.svg'), drawChart(results));
  return kept;
}
