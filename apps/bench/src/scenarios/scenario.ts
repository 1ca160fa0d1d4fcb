import type { Workload } from '../contenders/contender.js';
import type { Trial } from '../harness/trial.js';
import type { ContenderName } from '../settings.js';

/** One run's figures, by the names in the scenario's `columns`. */
export type Figures = Record<string, number>;

export interface Scenario {
  name: string;
  title: string;
  method: string;
  contenders: ContenderName[];
  /** Each contender is measured once for each of these. */
  variants?: string[];
  /** The heading of each figure. */
  columns: Record<string, string>;
  /** The figures to draw. */
  chart?: { figure: string; better: 'higher' | 'lower'; title?: string }[];
  /** Part of a plain `--quick`. The others run small when `--only` names them. */
  quick?: boolean;
  /** So long that it runs once, whatever `--runs` says. */
  once?: boolean;
  workload?(variant: string | undefined, quick: boolean): Workload;
  measure(trial: Trial): Promise<Figures>;
}
