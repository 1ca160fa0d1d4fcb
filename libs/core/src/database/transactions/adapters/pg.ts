import { rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface Client {
  query(text: string, values: unknown[]): Promise<{ rows: unknown[] }>;
  end(): Promise<void>;
}

/** A pool, or a client of pg-native or in pipeline mode. A plain client needs no adapter. */
export const pg: Adapter<Client> = {
  methods: ['query', 'connect', 'end'],
  follow(client) {
    if ('idleCount' in client) return rootClient('a pool');
    return {
      executor: {
        execute: async (text, values) => (await client.query(text, values)).rows,
        disconnect: () => void client.end().catch(() => {}),
      },
    };
  },
};
