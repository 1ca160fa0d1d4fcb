// With `transactional` and `ackStrategy: 'batched'`, a run of messages shares one transaction of the app's.
import { AsyncResource } from 'node:async_hooks';
import {
  type AmbientTransaction,
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import { detached } from '../../support/detached.js';
import { KanthorQError } from '../../support/errors.js';
import type { EntryRow, MessageRow } from '../messages/stored-message.js';
import type { OpenShared, SharedTransaction } from './options.js';
import type { PartitionClaim } from './partition-claim.js';
import type { Holder } from './subscription-message.js';

/** A transaction takes no further message after this long, so that its locks are brief and its effects show soon. */
const RUN_TIME = 50;
/** A deadlock, a serialization failure, or a transaction that an earlier handler has broken and kept quiet about. */
const CAUSED_BY_SHARING = ['40P01', '40001', '25P02', 'P2034'];
const DEADLOCK = ['40P01', 'P2034'];

/** Why a run was rolled back. */
export interface Setback {
  /** The position that it had reached. */
  place: number;
  /** Set if the message there is at fault. If not, the messages must be tried one by one. */
  fault?: { thrown: unknown };
  deadlocked: boolean;
}

export interface RunPorts {
  open: OpenShared;
  ambient: AmbientTransaction | undefined;
  goOn(): boolean;
  /** What to call for a message, `pass` if nothing, or `stop` if it needs to be dealt with outside the run. */
  prepare(row: MessageRow): Promise<((holder: Holder) => unknown) | 'pass' | 'stop'>;
}

/**
 * Handles the first of `rows`, and as many more as time allows. No savepoint separates them, as that would
 * double the round trips: after a failure, the caller runs the messages before it again.
 */
export async function handleRun(
  claim: PartitionClaim,
  rows: EntryRow[],
  ports: RunPorts,
): Promise<Setback | undefined> {
  const from = claim.next;
  /** The message that is being handled, or was last. */
  let place = from;
  let fault: Setback['fault'];
  let escaped = false;

  const work = async (shared: SharedTransaction): Promise<void> => {
    const until = performance.now() + RUN_TIME;
    const own = await resolveTransaction(undefined, ports.ambient);
    const ack = async (_: number, options: TransactionOptions | undefined): Promise<void> => {
      if ((await resolveTransaction(options, ports.ambient)) === own) return;
      escaped = true;
      throw ackedOutside();
    };
    const holder: Holder = { partition: claim.partition, signal: claim.signal, shared, ack };
    for (const row of rows) {
      await claim.ensureHeld();
      claim.signal.throwIfAborted();
      if (row.place > from && (performance.now() > until || !ports.goOn())) return;
      const call = row.id === null ? 'pass' : await ports.prepare(row);
      if (call === 'stop' && row.place === from) throw new Error('The message must be handled alone.');
      if (call === 'stop') return;
      if (call === 'pass') {
        ({ place } = row);
        continue;
      }
      const { calls } = shared;
      let end: Setback['fault'];
      try {
        // A resource of its own contains a handler's `enterWith`.
        await new AsyncResource('KanthorQWork').runInAsyncScope(call, undefined, holder);
      } catch (thrown) {
        end = { thrown };
      }
      // Whatever turned it away could not see the writes before it, so it is asked again once they have committed.
      if (calls > 0 && shared.calls === calls) return;
      ({ place } = row);
      if (end && !hasCause(end.thrown, CAUSED_BY_SHARING)) fault = end;
      if (end) throw end.thrown;
      if (escaped) throw ackedOutside();
    }
  };

  const run = {
    signal: claim.signal,
    ack: (options?: TransactionOptions): Promise<void> => claim.ack(place, options, from),
  };
  // Whatever it throws, the database says what became of the transaction.
  const deadlocked = await detached(() => ports.open(run, work)).then(
    () => false,
    (thrown: unknown) => hasCause(thrown, DEADLOCK),
  );
  await claim.confirm();
  return claim.next > from ? undefined : { place, fault: escaped ? undefined : fault, deadlocked };
}

/** An ack covers all before it, so one outside the transaction would cover effects that may yet roll back. */
function ackedOutside(): KanthorQError {
  return new KanthorQError(
    'NO_TRANSACTION',
    'This message shares its transaction with others, so it cannot be acked outside it. It is now handled again by itself.',
  );
}

/** Each ORM keeps PostgreSQL's error somewhere else. */
function hasCause(thrown: unknown, codes: unknown[], depth = 0): boolean {
  if (typeof thrown !== 'object' || thrown === null || depth > 4) return false;
  const { code, originalCode, cause, driverError, parent, meta, driverAdapterError } = thrown as Record<
    string,
    unknown
  >;
  return (
    codes.includes(code) ||
    codes.includes(originalCode) ||
    [cause, driverError, parent, meta, driverAdapterError].some((inner) => hasCause(inner, codes, depth + 1))
  );
}
