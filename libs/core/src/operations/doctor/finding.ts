import type { RunOptions } from '../../database/connections/database.js';
import { quote } from '../../support/text.js';

const SEVERITIES = {
  'schema-missing': 'damage',
  'schema-too-new': 'damage',
  'table-missing': 'damage',
  'function-missing': 'damage',
  'stream-unregistered': 'damage',
  'trigger-missing': 'damage',
  'sequence-behind': 'damage',
  'events-without-position': 'damage',
  'events-with-two-positions': 'damage',
  'reader-ahead': 'damage',
  'schema-outdated': 'advice',
  'trigger-not-always': 'advice',
  'table-left-over': 'advice',
  'consumer-abandoned': 'advice',
  'transaction-old': 'advice',
  'retention-unset': 'advice',
  'durability-unsafe': 'advice',
  'publication-automatic': 'advice',
} as const;

export type FindingCode = keyof typeof SEVERITIES;

export interface Finding {
  /** Stable; the texts are for people. */
  code: FindingCode;
  /** Damage loses, repeats or holds up events. Advice is about what may do so later. */
  severity: 'damage' | 'advice';
  message: string;
  /** What to do. If it is `repairable`, what a repair does. */
  fix: string;
  repairable: boolean;
  stream?: string;
  consumer?: string;
  /** How many events it affects. */
  events?: number;
}

/** A finding, with what can be done about it. */
export interface Diagnosis extends Omit<Finding, 'severity' | 'repairable'> {
  repair?: () => Promise<unknown>;
  /** Nothing can be lost or repeated by the repair, so the engine makes it when it starts. */
  automatic?: boolean;
}

export function toFinding({ repair, automatic: _, code, ...rest }: Diagnosis): Finding {
  return { code, severity: SEVERITIES[code], ...rest, repairable: repair !== undefined };
}

/** For statements that read a whole log. */
export const THOROUGH: RunOptions = { planning: 'fresh', timeout: 30 * 60_000, lockWait: 30_000 };

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** The first few names, and how many more there are. */
export function listed(names: string[], shown = 5): string {
  const more = names.length > shown ? ` and ${names.length - shown} more` : '';
  return names.slice(0, shown).map(quote).join(', ') + more;
}
