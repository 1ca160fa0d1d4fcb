// Compares what the handlers noted with the plan. It uses nothing of the engine.
import { BATCH, eventsOf, modeOf, NEST_HANDLERS, type Planned, type Subject } from './plan.js';

export interface Effect {
  consumer: string;
  n: number;
  partition: number | null;
  position: number | null;
}

export interface Ledger {
  /** The events that each consumer without effects was handed, repeats included. */
  deliveries: Record<'all' | 'late', number[]>;
  /** The effects that committed, in the order in which they were made. */
  effects: Effect[];
  /** How many rows the stream's table has. */
  stored: number;
}

export interface Violation {
  kind: 'lost' | 'phantom' | 'repeated' | 'order' | 'stored' | 'run';
  text: string;
}

export interface Verdict {
  committed: number;
  rolledBack: number;
  /** Deliveries beyond the first, which at-least-once allows. */
  redelivered: number;
  violations: Violation[];
}

/** Whose effects must happen once, and for which events. A Nest handler has three: a row, a send and a write. */
export const EFFECTS: Record<string, Subject> = { payments: 'payment', steps: 'step', view: 'entry' };
for (const [handler, subject] of Object.entries(NEST_HANDLERS))
  for (const name of [handler, `${handler}, sent`, `${handler}, written`]) EFFECTS[name] = subject;

function found(kind: Violation['kind'], what: string, events: number[]): Violation[] {
  if (events.length === 0) return [];
  return [{ kind, text: `${what}: ${events.length}, such as ${events.slice(0, 5).join(', ')}` }];
}

function compare(consumer: string, expected: Planned[], seen: number[], once: boolean): Violation[] {
  const counts = new Map(expected.map(({ n }) => [n, 0]));
  const phantoms = seen.filter((n) => !counts.has(n));
  for (const n of seen) if (counts.has(n)) counts.set(n, (counts.get(n) ?? 0) + 1);
  const where = (test: (count: number) => boolean): number[] =>
    expected.map(({ n }) => n).filter((n) => test(counts.get(n) ?? 0));
  return [
    ...found(
      'lost',
      `Events that "${consumer}" never handled`,
      where((count) => count === 0),
    ),
    ...found('phantom', `Events that "${consumer}" should not have got`, phantoms),
    ...found(
      'repeated',
      `Effects of "${consumer}" that happened twice`,
      once ? where((count) => count > 1) : [],
    ),
  ];
}

function checkKeys(consumer: string, expected: Planned[], effects: Effect[]): Violation[] {
  const keys = new Map(expected.map(({ n, key }) => [n, key]));
  const last = new Map<string, number>();
  const late: number[] = [];
  for (const { n } of effects) {
    const key = keys.get(n);
    if (key === undefined) continue;
    if (n < (last.get(key) ?? 0)) late.push(n);
    last.set(key, n);
  }
  return found('order', `Events that "${consumer}" handled out of their key's order`, late);
}

function checkPartitions(effects: Effect[]): Violation[] {
  const next = new Map<number, number>();
  const misplaced: number[] = [];
  for (const { n, partition, position } of effects) {
    if (partition === null || position === null) continue;
    if (position !== (next.get(partition) ?? 0)) misplaced.push(n);
    next.set(partition, position + 1);
  }
  return found('order', "Messages handled out of their partition's order", misplaced);
}

export function check(seed: number, batches: number, ledger: Ledger): Verdict {
  const committed = Array.from({ length: batches }, (_, batch) =>
    modeOf(seed, batch) === 'rollback' ? [] : eventsOf(seed, batch),
  ).flat();
  const violations = checkPartitions(ledger.effects);
  let redelivered = 0;
  for (const [consumer, seen] of Object.entries(ledger.deliveries)) {
    violations.push(...compare(consumer, committed, seen, false));
    redelivered += seen.length - new Set(seen).size;
  }
  for (const [consumer, subject] of Object.entries(EFFECTS)) {
    const expected = committed.filter((event) => event.subject === subject);
    const effects = ledger.effects.filter((effect) => effect.consumer === consumer);
    violations.push(
      ...compare(
        consumer,
        expected,
        effects.map(({ n }) => n),
        true,
      ),
      ...checkKeys(consumer, expected, effects),
    );
  }
  if (ledger.stored !== committed.length)
    violations.push({
      kind: 'stored',
      text: `The stream holds ${ledger.stored} events, not ${committed.length}`,
    });
  return {
    committed: committed.length,
    rolledBack: batches * BATCH - committed.length,
    redelivered,
    violations,
  };
}
