// What a run publishes. It follows from the seed alone, so the checker needs no word from the engine.
import { createHash } from 'node:crypto';

export const BATCH = 100;
/** Each lane publishes its batches one after another, and has keys of its own. */
export const LANES = 4;

export type Mode = 'direct' | 'commit' | 'slow commit' | 'rollback';
/** A `payment` has an effect, a `step` has one in its key's order, and an `entry` is written to the store. */
export type Subject = 'note' | 'payment' | 'step' | 'entry';

/** The Nest app's handlers, and what each handles: one is transactional, one ambient, and one a projection. */
export const NEST_HANDLERS = { orders: 'payment', invoices: 'payment', balances: 'entry' } as const;
export type NestHandler = keyof typeof NEST_HANDLERS;

export interface Planned {
  n: number;
  subject: Subject;
  key: string | undefined;
}

/** A number from 0 up to 1 that depends only on its arguments. */
export function chance(seed: number, ...what: (string | number)[]): number {
  return (
    createHash('sha256')
      .update(`${seed} ${what.join(' ')}`)
      .digest()
      .readUInt32BE() /
    2 ** 32
  );
}

export function modeOf(seed: number, batch: number): Mode {
  const draw = chance(seed, 'mode', batch);
  return draw < 0.1 ? 'rollback' : draw < 0.2 ? 'slow commit' : draw < 0.6 ? 'commit' : 'direct';
}

export function eventsOf(seed: number, batch: number): Planned[] {
  const inTransaction = modeOf(seed, batch) !== 'direct';
  return Array.from({ length: BATCH }, (_, place): Planned => {
    const n = batch * BATCH + place;
    const key = `${batch % LANES}-${(Math.floor(batch / LANES) + (place >> 1)) % 8}`;
    if (place < 3) return { n, subject: 'step', key: `key-${key}` };
    if (place < 6) return { n, subject: 'payment', key: undefined };
    if (place < 9 && inTransaction) return { n, subject: 'entry', key: `entity-${key}` };
    return { n, subject: 'note', key: undefined };
  });
}

/** How many batches it takes to commit this many events. */
export function batchesFor(seed: number, events: number): number {
  let batches = 0;
  for (let committed = 0; committed < events; batches++)
    if (modeOf(seed, batches) !== 'rollback') committed += BATCH;
  return batches;
}
