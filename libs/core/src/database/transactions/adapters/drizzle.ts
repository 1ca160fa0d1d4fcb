import { FINISHED, NoTransaction, rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface Database {
  rollback?: unknown;
  /** A pg client, or the transaction of postgres.js. */
  session: { client: unknown };
}

export const drizzle: Adapter<Database> = {
  methods: ['$with', 'execute'],
  follow: ({ rollback, session }) =>
    typeof rollback === 'function'
      ? { inner: session.client, once: true, ifIdle: () => FINISHED }
      : rootClient("Drizzle's root database"),
};

interface PostgresJs {
  savepoint?: unknown;
  unsafe(text: string, values: unknown[]): PromiseLike<unknown>;
}

export const postgresJs: Adapter<PostgresJs> = {
  methods: ['unsafe'],
  follow: (sql) => ({
    executor: { execute: (text, values) => sql.unsafe(text, values) },
    // Its handle goes on working on a new connection, so a commit cannot be told from a lost connection.
    ifIdle: sql.savepoint ? () => new NoTransaction('died', 'has ended') : undefined,
  }),
};
