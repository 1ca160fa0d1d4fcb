// results.json, to which each run of the benchmark adds its rows.
import fs from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Figures } from '../scenarios/scenario.js';
import type { ContenderName, Tuning } from '../settings.js';
import type { Environment } from './environment.js';

export interface Row {
  scenario: string;
  contender: ContenderName;
  variant?: string;
  /** The milliseconds that were added to each round trip. */
  addedRoundTrip: number;
  /** The key of its entry in `environments`. Only rows that share it took turns. */
  startedAt: string;
  runs: Figures[];
  /** Absent when a run failed. */
  median?: Figures;
  error?: string;
}

/** What the rows of one report must have in common. */
export interface Conditions {
  quick: boolean;
  profile: boolean;
  tuning: Tuning;
}

export interface Results {
  conditions: Conditions;
  environments: Record<string, Environment>;
  rows: Row[];
}

export function readResults(folder: string): Results | undefined {
  const file = path.join(folder, 'results.json');
  return fs.existsSync(file) ? (JSON.parse(fs.readFileSync(file, 'utf8')) as Results) : undefined;
}

/** The folder's results, if rows measured under these conditions may join them. */
export function continueResults(folder: string, conditions: Conditions): Results {
  const earlier = readResults(folder) ?? { conditions, environments: {}, rows: [] };
  if (isDeepStrictEqual(earlier.conditions, conditions)) return earlier;
  throw new Error(
    `${folder} holds results with other sizes or settings. Delete its results.json, or choose another --out.`,
  );
}

/** A row replaces the one that measured the same thing. */
export function addRows(results: Results, rows: Row[]): Results {
  const keyOf = (row: Row): string => [row.scenario, row.contender, row.variant, row.addedRoundTrip].join();
  return {
    ...results,
    rows: [...new Map([...results.rows, ...rows].map((row) => [keyOf(row), row])).values()],
  };
}
