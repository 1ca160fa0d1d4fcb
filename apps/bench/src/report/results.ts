// The shape of results.json.
import { CONTENDERS } from '../contenders/index.js';
import type { Figures, Scenario } from '../scenarios/scenario.js';
import type { ContenderName, Tuning } from '../settings.js';
import type { Environment } from './environment.js';

export interface Row {
  scenario: string;
  contender: ContenderName;
  variant?: string;
  runs: Figures[];
  /** Absent when a run failed. */
  median?: Figures;
  error?: string;
}

export interface Verdict {
  work: string;
  target: string;
  status: 'met' | 'missed' | 'not measured';
  measured?: string;
}

export interface Results {
  startedAt: string;
  environment: Environment;
  options: { quick: boolean; profile: boolean; runs: number; tuning: Tuning };
  scenarios: Pick<Scenario, 'name' | 'title' | 'method' | 'columns'>[];
  rows: Row[];
  targets: Verdict[];
}

export function labelOf({ contender, variant }: Row): string {
  return CONTENDERS[contender].label + (variant ? ` (${variant})` : '');
}
