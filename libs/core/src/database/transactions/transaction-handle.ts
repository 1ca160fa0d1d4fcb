import { KanthorQError } from '../../support/errors.js';
import { adapterOf } from './adapters/index.js';
import { CallerTransaction, TooLateError } from './caller-transaction.js';
import { diedInTransaction, isPlainClient, TransactionTracker } from './client-transactions.js';
import { ExecutorChannel, findByExecutor, inTurns } from './executor-transactions.js';
import { DISCONNECTED, endedAs, IDLE, NoTransaction, RELEASED } from './no-transaction.js';
import type { TransactionWatcher } from './transaction-watcher.js';

/**
 * An open transaction of TypeORM, Prisma, Drizzle, Kysely, Knex, MikroORM, Sequelize or pg. For any other
 * library, it is an object with `execute`.
 */
export interface TransactionHandle {
  /** Runs a statement with `$1`-style parameters in the transaction, and resolves to its rows. */
  execute?(text: string, values: unknown[]): unknown;
  // One member of each library's handle, since their types cannot be imported.
  query?: unknown;
  $queryRawUnsafe?: unknown;
  isTransaction?: unknown;
  afterCommit?: unknown;
  getTransactionContext?: unknown;
  unsafe?: unknown;
}

export interface TransactionOptions {
  /** The transaction to write in. Left out, it is the ambient one, if any; `null` means none. */
  tx?: TransactionHandle | null;
}

export type AmbientTransaction = () => TransactionHandle | null | undefined;

type Found = CallerTransaction | NoTransaction;

/**
 * The transaction that a call must join, or undefined if it is to go by itself. One transaction is always the
 * same object, which is itself a handle. A call that is only `reading` may be given a handle that has none.
 */
export function resolveTransaction(
  options: TransactionOptions | undefined,
  ambient: AmbientTransaction | undefined,
  { reading = false }: { reading?: boolean } = {},
): Promise<CallerTransaction | undefined> | undefined {
  if (options !== undefined && options !== null && !isOptions(options)) {
    throw new KanthorQError(
      'INVALID_TRANSACTION',
      'Pass a transaction as { tx }, not as the argument itself.',
    );
  }
  const given = options?.tx;
  if (given === null) return undefined;
  const handle = given ?? ambient?.();
  if (given === undefined && !handle) return undefined;
  const watcher = (ambient as { watcher?: TransactionWatcher } | undefined)?.watcher;
  const finding = find(handle, watcher).then((found) => {
    if (found instanceof CallerTransaction) return found;
    if (given === undefined ? found.kind !== 'died' : reading && found.kind === 'idle') return undefined;
    throw refusal(found, given === undefined);
  });
  // A call begins this in its caller's tick, and may fail for another reason before it awaits it.
  finding.catch(() => {});
  return finding;
}

/**
 * Runs a write in `tx`, or by itself if there is none. If it only found `tx` as the ambient transaction, and
 * comes too late for its COMMIT, it does what it would have done a moment later.
 */
export function writeIn<Result>(
  tx: CallerTransaction | undefined,
  options: TransactionOptions | undefined,
  write: (tx: CallerTransaction | undefined) => Promise<Result>,
): Promise<Result> {
  if (!tx || options?.tx !== undefined) return write(tx);
  return write(tx).catch(async (error: unknown) => {
    if (error instanceof TooLateError && (await tx.ended) === 'committed') return write(undefined);
    throw error;
  });
}

function isOptions(options: unknown): boolean {
  return typeof options === 'object' && ('tx' in Object(options) || !adapterOf(options));
}

function refusal({ kind, reason, cause }: NoTransaction, ambient: boolean): KanthorQError {
  const advice =
    kind === 'died'
      ? 'Let this error propagate and run the transaction again, or pass { tx: null } to go on regardless.'
      : 'Pass the handle of an open transaction, such as the one that your ORM gives its transaction ' +
        'callback, or leave "tx" out to commit at once.';
  const message = `${ambient ? 'The ambient transaction' : '"tx"'} ${reason}, so nothing was stored. ${advice}`;
  return new KanthorQError('NO_TRANSACTION', message, cause === undefined ? undefined : { cause });
}

/** The transaction that we have met through each handle that can have only one. */
const met = new WeakMap<object, CallerTransaction>();

async function find(handle: unknown, watcher: TransactionWatcher | undefined): Promise<Found> {
  if (handle instanceof CallerTransaction) {
    if (handle.channel instanceof ExecutorChannel) handle.channel.watchWith(watcher, handle);
    return handle.end ? endedAs(handle.end) : handle;
  }
  // A handler's transaction is a promise while its COMMIT is under way.
  if (handle instanceof Promise) return handle.then((next: unknown) => (next ? find(next, watcher) : IDLE));
  if (isPlainClient(handle) && !isReleased(handle)) return TransactionTracker.of(handle).current();
  if (isReleased(handle)) return diedInTransaction(handle) ? DISCONNECTED : RELEASED;

  const earlier = met.get(Object(handle) as object);
  if (earlier && !(await earlier.isOpen())) return find(earlier, watcher);
  const adapter = adapterOf(handle);
  if (!adapter) {
    throw new KanthorQError(
      'INVALID_TRANSACTION',
      '"tx" must be a transaction of TypeORM, Prisma, Drizzle, Kysely, Knex, MikroORM or Sequelize, a pg client, ' +
        'or an object with execute(text, values).',
    );
  }
  const lead = await adapter.follow(handle);
  if (lead instanceof NoTransaction) return lead;
  const found = await ('executor' in lead
    ? findByExecutor(inTurns(handle as object, lead.executor), watcher)
    : find(lead.inner, watcher));
  if (found === IDLE) return lead.ifIdle?.() ?? found;
  if ('inner' in lead && lead.once && found instanceof CallerTransaction) met.set(handle as object, found);
  return found;
}

/** The only trace that a pg pool leaves on a client that it took back. */
function isReleased(handle: unknown): boolean {
  const client = Object(handle) as { release?: unknown; listeners?(event: string): { name: string }[] };
  if (typeof client.release !== 'function' || typeof client.listeners !== 'function') return false;
  return client.listeners('error').some(({ name }) => name === 'idleListener');
}
