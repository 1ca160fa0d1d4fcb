import { diedInTransaction, isPlainClient, TransactionTracker } from '../client-transactions.js';
import { DISCONNECTED, IDLE, RELEASED, ROLLED_BACK, rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface QueryRunner {
  isReleased: boolean;
  isTransactionActive: boolean;
  databaseConnection?: unknown;
  connect(): Promise<unknown>;
}

export const typeOrmManager: Adapter<{ queryRunner?: QueryRunner }> = {
  methods: ['getRepository', 'query'],
  follow: ({ queryRunner }) =>
    queryRunner ? { inner: queryRunner } : rootClient('a DataSource or its root EntityManager'),
};

export const typeOrmRunner: Adapter<QueryRunner> = {
  methods: ['startTransaction', 'connect'],
  async follow(runner) {
    if (runner.isReleased) {
      // TypeORM releases a runner whose connection breaks, and leaves its transaction marked as active.
      // Otherwise its client may be serving somebody else by now.
      const died = runner.isTransactionActive || diedInTransaction(runner.databaseConnection);
      return died ? DISCONNECTED : RELEASED;
    }
    const client = await runner.connect();
    // A COMMIT that fails has rolled back before TypeORM knows.
    const undone = (): boolean =>
      runner.isTransactionActive &&
      isPlainClient(client) &&
      TransactionTracker.of(client).lastEnd !== 'committed';
    return { inner: client, ifIdle: () => (undone() ? ROLLED_BACK : IDLE) };
  },
};
