import { messageOf } from '../../../support/text.js';
import type { Executor } from '../executor-transactions.js';
import { rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface Kysely {
  isTransaction: boolean;
  withoutPlugins(): Kysely;
  getExecutor(): object;
  executeQuery(compiled: object): Promise<{ rows: unknown[] }>;
}

const refusal: Executor['refusal'] = (error) => {
  const state = /^Transaction (?:is already|is in an|was) (\w+)/.exec(messageOf(error))?.[1];
  return state === undefined || state === 'committing' || state === 'committed' ? state : 'undone';
};

export const kysely: Adapter<Kysely> = {
  methods: ['executeQuery', 'withoutPlugins'],
  follow(db) {
    if (!db.isTransaction) return rootClient('the root Kysely');
    const execute: Executor['execute'] = async (sql, parameters) => {
      const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
      const compiled = { sql, parameters, query, queryId: { queryId: 'kanthorq' } };
      return (await db.withoutPlugins().executeQuery(compiled)).rows;
    };
    // In older versions a finished transaction goes on running statements.
    const guarded = db.getExecutor().constructor.name.includes('Asserting');
    return { executor: { execute, refusal: guarded ? refusal : undefined } };
  },
};
