import { diedInTransaction } from '../client-transactions.js';
import { DISCONNECTED, FINISHED, ROLLED_BACK, rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface Transaction {
  id: string;
  parent?: Transaction;
  finished?: 'commit' | 'rollback';
  /** A pg client, which bears the transaction's id until it is released. */
  connection?: { uuid?: string };
}

export const sequelizeRoot: Adapter = {
  methods: ['getQueryInterface'],
  follow: () => rootClient('the Sequelize instance'),
};

export const sequelize: Adapter<Transaction> = {
  methods: ['afterCommit', 'prepareEnvironment'],
  follow({ id, parent, finished, connection }) {
    if (parent) return { inner: parent };
    if (finished === 'rollback') return ROLLED_BACK;
    if (connection?.uuid === id) return { inner: connection, once: true, ifIdle: () => FINISHED };
    return diedInTransaction(connection) ? DISCONNECTED : FINISHED;
  },
};
