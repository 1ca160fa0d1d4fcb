import type { Client, Pool } from 'pg';
import { KanthorQError, type TransactionHandle } from '../../../core/src/index.js';
import { Semaphore } from '../../../core/src/internal.js';
import type { TransactionSource } from '../transactions/transaction-source.js';
import { type DataSourceLike, poolSizeOf } from './data-source.js';

interface QueryRunner {
  readonly manager: TransactionHandle;
  readonly isTransactionActive: boolean;
  connect(): Promise<Client>;
  startTransaction(): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
  release(): Promise<void>;
}

/** The transactions of one DataSource, for all the handlers that use it. */
export class TypeOrmTransactions implements TransactionSource {
  private static readonly sources = new WeakMap<DataSourceLike, TypeOrmTransactions>();

  static of(dataSource: DataSourceLike): TypeOrmTransactions {
    const source = this.sources.get(dataSource) ?? new TypeOrmTransactions(dataSource);
    this.sources.set(dataSource, source);
    return source;
  }

  private readonly size: number;
  private readonly share: Semaphore;
  private wanted = 0;

  private constructor(private readonly dataSource: DataSourceLike) {
    // Handlers that held every connection would wait for each other as soon as they used an injected repository.
    this.size = Math.max(1, poolSizeOf(dataSource) - 1);
    this.share = new Semaphore(this.size);
  }

  get exhausted(): boolean {
    const pool = (this.dataSource as { driver?: { master?: Pool } }).driver?.master;
    // Where the pool has just one connection to spare, the default concurrency leaves one handler waiting.
    return this.wanted > this.size + 1 || (pool?.waitingCount ?? 0) > 0;
  }

  async run(work: (handle: TransactionHandle) => Promise<void>): Promise<void> {
    this.wanted++;
    try {
      await this.share.run(() => this.transact(work));
    } finally {
      this.wanted--;
    }
  }

  private async transact(work: (handle: TransactionHandle) => Promise<void>): Promise<void> {
    const runner = this.dataSource.createQueryRunner('master') as QueryRunner;
    let client: Client | undefined;
    try {
      client = await runner.connect();
      await runner.startTransaction();
      await work(runner.manager);
      await runner.commitTransaction();
      if (runner.isTransactionActive) throw savepointLeftOpen();
    } catch (error) {
      if (client) await runner.rollbackTransaction().catch(() => {});
      throw error;
    } finally {
      // The pool must never hand out a connection that is still in a transaction.
      if (runner.isTransactionActive) client?.end().catch(() => {});
      await runner.release();
    }
  }
}

function savepointLeftOpen(): KanthorQError {
  return new KanthorQError(
    'INVALID_TRANSACTION',
    'The handler ended inside a nested transaction, so nothing was committed. Await every tx.transaction() call.',
  );
}
