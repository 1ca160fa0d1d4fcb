import { diedInTransaction } from '../client-transactions.js';
import { DISCONNECTED, FINISHED, ROLLED_BACK, rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface Knex {
  isTransaction?: boolean;
  parentTransaction?: Knex;
  executionPromise: Promise<unknown>;
  client: { acquireConnection(): Promise<unknown> };
  isCompleted(): boolean;
}

export const knex: Adapter<Knex> = {
  methods: ['raw', 'queryBuilder'],
  async follow(trx) {
    if (!trx.isTransaction) return rootClient('the root Knex');
    if (trx.parentTransaction) return { inner: trx.parentTransaction };
    const client = await trx.client.acquireConnection();
    if (!trx.isCompleted()) return { inner: client, once: true, ifIdle: () => ROLLED_BACK };
    // Its COMMIT may still be under way.
    return trx.executionPromise.then(
      () => (diedInTransaction(client) ? DISCONNECTED : FINISHED),
      () => ROLLED_BACK,
    );
  },
};
