import { messageOf } from '../../../support/text.js';
import { rootClient } from '../no-transaction.js';
import type { Adapter } from './adapter.js';

interface PrismaClient {
  $connect?: unknown;
  $queryRawUnsafe(text: string, ...values: unknown[]): PromiseLike<unknown>;
}

const TRANSACTION_ERROR = 'P2028';

export const prisma: Adapter<PrismaClient> = {
  methods: ['$queryRawUnsafe'],
  follow(client) {
    if (typeof client.$connect === 'function') return rootClient('the root PrismaClient');
    return {
      executor: {
        async execute(text, values) {
          const rows = await client.$queryRawUnsafe(text, ...values);
          // Prisma batches the statements of one tick, and tells only one of them of a failure.
          if (rows === undefined) throw new Error('A statement that Prisma sent along with this one failed.');
          return rows;
        },
        refusal(error) {
          if ((error as { code?: string }).code !== TRANSACTION_ERROR) return undefined;
          return messageOf(error).includes('on a committed transaction') ? 'committed' : 'undone';
        },
      },
    };
  },
};
