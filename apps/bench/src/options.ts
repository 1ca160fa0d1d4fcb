import path from 'node:path';
import { parseArgs } from 'node:util';
import { SCENARIOS } from './scenarios/index.js';
import type { Scenario } from './scenarios/scenario.js';
import { type ContenderName, TUNING, type Tuning } from './settings.js';

export interface Options {
  startedAt: string;
  /** Measures nothing, and writes the results so far into the documentation. */
  updateDocs: boolean;
  quick: boolean;
  profile: boolean;
  runs: number;
  out: string;
  scenarios: Scenario[];
  contenders: ContenderName[];
  variants: string[] | undefined;
  addedRoundTrip: number;
  tuning: Tuning;
}

const SCENARIO_NAMES: string[] = SCENARIOS.map(({ name }) => name);
const CONTENDER_NAMES = Object.keys(TUNING) as ContenderName[];

/** The benchmark's source folder, as launch.mjs gives it. */
export const HOME: string = process.env.BENCH_HOME ?? process.cwd();

export const USAGE: string = `Usage: npm run bench -- [options]

  --quick             one small run of the main scenarios, in about two minutes
  --only a,b          "all", or some of: ${SCENARIO_NAMES.join(', ')}
  --contenders a,b    some of: ${CONTENDER_NAMES.join(', ')}
  --variants a,b      of the scenarios that have variants, only these, as the tables name them
  --round-trip ms     adds this to each round trip of every contender, as on a managed database
  --runs n            runs to take the median of (3, or 1 with --quick)
  --set name.key=n    replaces a number of src/settings.ts, e.g. pg-boss.batchSize=2000; may be repeated
  --profile           also writes KanthorQ's CPU profiles and costliest SQL, which slows it
  --out folder        where results.json, report.md, chart.svg and profiles go (apps/bench/results).
                      Runs with the same folder add up to one report
  --update-docs       measures nothing, and puts that report's figures into docs/benchmark.md`;

function choose<T extends string>(flag: string, list: string | undefined, known: T[]): T[] {
  if (list === undefined || list === 'all') return known;
  const names = list.split(',');
  const unknown = names.find((name) => !known.includes(name as T));
  if (unknown !== undefined)
    throw new Error(`${flag} has no "${unknown}". Choose from: ${known.join(', ')}.`);
  return known.filter((name) => names.includes(name));
}

function tune(assignments: string[]): Tuning {
  const tuning = structuredClone(TUNING);
  for (const assignment of assignments) {
    const [, name, key, value] = /^([\w-]+)\.(\w+)=(-?\d+)$/.exec(assignment) ?? [];
    if (!name || !key) throw new Error(`--set takes contender.setting=number, not "${assignment}".`);
    const settings: Record<string, number> = tuning[choose('--set', name, CONTENDER_NAMES)[0]!];
    choose(`--set ${name}`, key, Object.keys(settings));
    settings[key] = Number(value);
  }
  return tuning;
}

/** Returns nothing when help was asked for. */
export function parseOptions(args: string[]): Options | undefined {
  const { values } = parseArgs({
    args,
    options: {
      help: { type: 'boolean', short: 'h' },
      quick: { type: 'boolean' },
      profile: { type: 'boolean' },
      only: { type: 'string' },
      contenders: { type: 'string' },
      variants: { type: 'string' },
      'round-trip': { type: 'string' },
      runs: { type: 'string' },
      set: { type: 'string', multiple: true },
      out: { type: 'string' },
      'update-docs': { type: 'boolean' },
    },
  });
  if (values.help) return undefined;
  const { quick = false, profile = false, only } = values;
  const runs = Number(values.runs ?? (quick ? 1 : 3));
  if (!Number.isInteger(runs) || runs < 1)
    throw new Error(`--runs takes a whole number from 1, not "${values.runs}".`);

  const addedRoundTrip = Number(values['round-trip'] ?? 0);
  if (!(addedRoundTrip >= 0 && addedRoundTrip <= 1000))
    throw new Error(`--round-trip takes milliseconds from 0 to 1000, not "${values['round-trip']}".`);

  const names = choose('--only', only, SCENARIO_NAMES);
  const contenders = choose('--contenders', values.contenders, CONTENDER_NAMES);
  const scenarios = SCENARIOS.filter(({ name }) => names.includes(name))
    .filter((scenario) => !quick || only !== undefined || scenario.quick)
    .filter((scenario) => scenario.contenders.some((name) => contenders.includes(name)));
  if (scenarios.length === 0) throw new Error('None of those contenders takes part in those scenarios.');
  const known = [...new Set(scenarios.flatMap((scenario) => scenario.variants ?? []))];
  const variants = values.variants === undefined ? undefined : choose('--variants', values.variants, known);

  // An experiment keeps away from the real figures.
  const startedAt = new Date().toISOString();
  const experiment = quick || profile || values.set ? startedAt.replaceAll(':', '-') : '';
  // npm runs scripts in the package's root, and tells where the command was typed.
  const out = path.resolve(process.env.INIT_CWD ?? '', values.out ?? path.join(HOME, 'results', experiment));
  return {
    startedAt,
    updateDocs: values['update-docs'] ?? false,
    quick,
    profile,
    runs,
    out,
    scenarios,
    contenders,
    variants,
    addedRoundTrip,
    tuning: tune(values.set ?? []),
  };
}
