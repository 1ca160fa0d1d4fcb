import { rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

export const mikroOrm: Adapter<{ getTransactionContext(): unknown }> = {
  methods: ['getTransactionContext'],
  follow(manager) {
    // A Kysely transaction, or before version 7 one of Knex.
    const inner = manager.getTransactionContext();
    return inner ? { inner } : rootClient('an EntityManager outside em.transactional()');
  },
};
