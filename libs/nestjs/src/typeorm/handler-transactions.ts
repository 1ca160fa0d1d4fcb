import { AsyncLocalStorage } from 'node:async_hooks';
import type { Client } from 'pg';
import { SqlState } from '../../../core/src/database/failures.js';
import type { TransactionHandle } from '../../../core/src/database/transaction-handle.js';
import type { Engine } from '../../../core/src/engine.js';
import { KanthorQError } from '../../../core/src/errors.js';
import { DEFAULT_STREAM } from '../../../core/src/streams/stream-registry.js';
import { deferred, Semaphore } from '../../../core/src/support/async.js';
import type { TransactionManager } from '../message.js';
import { type DataSourceLike, poolSizeOf } from './data-source.js';
import type { InTransaction, OpenTransaction } from './transactional-messages.js';

interface QueryRunner extends TransactionHandle {
  readonly manager: TransactionManager;
  connect(): Promise<Client>;
  query(text: string, values?: unknown[]): Promise<unknown[]>;
  startTransaction(): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
  release(): Promise<void>;
}

const pools = new WeakMap<DataSourceLike, Semaphore>();

/**
 * Waits for a share of the app's pool, and returns how to give it back. One connection is always left over:
 * handlers that held them all would wait for each other as soon as they used an injected repository.
 */
function takeShare(dataSource: DataSourceLike): Promise<() => void> {
  const pool = pools.get(dataSource) ?? new Semaphore(Math.max(1, poolSizeOf(dataSource) - 1));
  pools.set(dataSource, pool);
  const returned = deferred();
  return new Promise((resolve) => {
    void pool.run(() => {
      resolve(returned.resolve);
      return returned.promise;
    });
  });
}

/** Whether it is certain that the DataSource does not have this engine's tables, to which acks are written. */
export async function isElsewhere(dataSource: DataSourceLike, { streams, tables }: Engine): Promise<boolean> {
  if (!dataSource.isInitialized) return false;
  const { id } = await streams.require(DEFAULT_STREAM);
  const runner = dataSource.createQueryRunner('master') as QueryRunner;
  try {
    return (
      (await runner.query(`SELECT FROM ${tables.streams.compile().text} WHERE id = $1`, [id])).length === 0
    );
  } catch (error) {
    return (error as { code?: string }).code === SqlState.undefinedTable;
  } finally {
    await runner.release();
  }
}

/** Runs `transactional` handlers, and knows which one's transaction a call is made in. */
export class HandlerTransactions {
  private readonly storage = new AsyncLocalStorage<HandlerTransaction>();

  current(): TransactionHandle | undefined {
    const transaction = this.storage.getStore();
    if (transaction?.state !== 'undone')
      return transaction?.state === 'open' ? transaction.runner : undefined;
    // Going on without it would publish the events of work that never happened.
    throw new KanthorQError(
      'NO_TRANSACTION',
      "The handler's transaction has rolled back, so nothing was stored. Pass { tx: null } to commit regardless.",
    );
  }

  /** Commits the handler's writes together with the acks of its messages. */
  async run(dataSource: DataSourceLike, messages: InTransaction[], handler: () => unknown): Promise<unknown> {
    const runner = dataSource.createQueryRunner('master') as QueryRunner;
    const giveBack = await takeShare(dataSource);
    try {
      const transaction = new HandlerTransaction(runner, await runner.connect(), giveBack);
      return await transaction.run(messages, () => this.storage.run(transaction, handler));
    } finally {
      await runner.release().finally(giveBack);
    }
  }
}

class HandlerTransaction implements OpenTransaction {
  state: 'open' | 'committed' | 'undone' = 'open';

  constructor(
    readonly runner: QueryRunner,
    private readonly client: Client,
    private readonly onDisconnect: () => void,
  ) {}

  get manager(): TransactionManager {
    return this.runner.manager;
  }

  owns(handle: TransactionHandle | null): boolean {
    const inner = (handle as { queryRunner?: unknown } | null)?.queryRunner ?? handle;
    return inner === this.runner || inner === this.client;
  }

  async run(messages: InTransaction[], handler: () => unknown): Promise<unknown> {
    for (const message of messages) {
      message.signal.throwIfAborted();
      message.join(this);
    }
    const onAbort = (): void => {
      if (this.state === 'open' && messages.some(({ signal, outside }) => signal.aborted && !outside))
        this.disconnect();
    };
    for (const { signal } of messages) signal.addEventListener('abort', onAbort);
    try {
      await this.runner.startTransaction();
      const result = await handler();
      if (messages.every(({ outside }) => outside === 'failed')) await this.rollBack();
      else await this.commit(messages.filter(({ outside }) => !outside));
      return result;
    } catch (error) {
      await this.rollBack();
      throw error;
    } finally {
      for (const { signal } of messages) signal.removeEventListener('abort', onAbort);
    }
  }

  private async commit(messages: InTransaction[]): Promise<void> {
    for (const message of messages) await message.ack({ tx: this.runner });
    await this.runner.commitTransaction();
    this.state = 'committed';
  }

  private async rollBack(): Promise<void> {
    if (this.state !== 'open') return;
    this.state = 'undone';
    await this.runner.rollbackTransaction().catch(() => this.disconnect());
  }

  /**
   * An aborted handler may never return, and its locks would hold up the retry and the shutdown. A ROLLBACK
   * would wait behind its statement and let its next one commit alone, so the connection is closed instead.
   */
  private disconnect(): void {
    this.state = 'undone';
    this.client.end().catch(() => {});
    this.runner.release().catch(() => {});
    this.onDisconnect();
  }
}
