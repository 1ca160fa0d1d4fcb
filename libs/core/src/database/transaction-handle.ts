import type { Client } from 'pg';
import { KanthorQError } from '../errors.js';
import { type CallerTransaction, TransactionTracker } from './caller-transaction.js';

/** A TypeORM EntityManager or QueryRunner, or a pg client, with an open transaction. */
export interface TransactionHandle {
  query(...args: never[]): unknown;
}

export interface TransactionOptions {
  /** The transaction to write in. Left out, it is the ambient one, if any; `null` means none. */
  tx?: TransactionHandle | null;
}

export type AmbientTransaction = () => TransactionHandle | null | undefined;

interface QueryRunner {
  isReleased: boolean;
  isTransactionActive: boolean;
  connect(): Promise<unknown>;
}

/** A transaction, or the reason why the handle has none. */
type Found = CallerTransaction | string;

const HANDLES = 'a TypeORM EntityManager or QueryRunner, or a pg client';

/** The transaction that a call must join, or undefined if it is to commit by itself. */
export function resolveTransaction(
  options: TransactionOptions | undefined,
  ambient: AmbientTransaction | undefined,
): Promise<CallerTransaction | undefined> | undefined {
  if (options !== undefined && options !== null && (typeof options !== 'object' || 'query' in options)) {
    throw new KanthorQError(
      'INVALID_TRANSACTION',
      'Pass a transaction as { tx }, not as the argument itself.',
    );
  }
  const tx = options?.tx;
  if (tx === null) return undefined;
  if (tx !== undefined) return find(tx).then(demand);
  const handle = ambient?.();
  return handle ? find(handle).then((found) => (typeof found === 'string' ? undefined : found)) : undefined;
}

function demand(found: Found): CallerTransaction {
  if (typeof found !== 'string') return found;
  throw new KanthorQError(
    'NO_TRANSACTION',
    `"tx" ${found}, so nothing was stored. Pass the handle of an open transaction, such as the manager that ` +
      'dataSource.transaction() gives its callback, or leave "tx" out to commit at once.',
  );
}

async function find(handle: unknown): Promise<Found> {
  const shape = Object(handle) as Record<string, unknown>;
  if (typeof shape.getRepository === 'function') {
    return shape.queryRunner
      ? find(shape.queryRunner)
      : 'is a DataSource or its root EntityManager, which has no transaction';
  }
  if (typeof shape.startTransaction === 'function' && typeof shape.connect === 'function') {
    const runner = handle as QueryRunner;
    // Its client may be serving somebody else by now, and cannot tell.
    if (runner.isReleased) return 'has been released';
    return findOnClient(await runner.connect());
  }
  if ('idleCount' in shape) return 'is a pool, which has no transaction';
  return findOnClient(handle);
}

async function findOnClient(handle: unknown): Promise<Found> {
  const client = Object(handle) as Client & { pipeline?: boolean };
  if (typeof client.connection?.bind !== 'function' || client.pipeline) {
    throw new KanthorQError(
      'INVALID_TRANSACTION',
      `"tx" must be ${HANDLES}, on the JavaScript pg driver (not pg-native) and without its pipeline mode.`,
    );
  }
  // The only trace that a pool leaves on a client that it took back.
  if (client.listeners('error').some((listener) => listener.name === 'idleListener'))
    return 'has been released';
  return (await TransactionTracker.of(client).current()) ?? 'has no open transaction';
}
