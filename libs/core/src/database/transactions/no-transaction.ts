import type { TransactionEnd } from './caller-transaction.js';

/** Why a handle has no open transaction. The kind decides whether a call may go on without one. */
export class NoTransaction {
  constructor(
    /** `idle`: it is no transaction's handle. `finished`: the app has ended it. `died`: its work is lost. */
    readonly kind: 'idle' | 'finished' | 'died',
    /** It follows "tx" in a sentence. */
    readonly reason: string,
    readonly cause?: unknown,
  ) {}
}

export const IDLE: NoTransaction = new NoTransaction('idle', 'has no open transaction');
export const FINISHED: NoTransaction = new NoTransaction('finished', 'has finished');
export const RELEASED: NoTransaction = new NoTransaction('finished', 'has been released');
export const ROLLED_BACK: NoTransaction = new NoTransaction('died', 'has rolled back');
export const DISCONNECTED: NoTransaction = new NoTransaction('died', 'has lost its connection');

export function rootClient(what: string): NoTransaction {
  return new NoTransaction('idle', `is ${what}, which has no transaction`);
}

export function endedAs(end: TransactionEnd): NoTransaction {
  return { committed: FINISHED, 'rolled back': ROLLED_BACK, unknown: DISCONNECTED }[end];
}
