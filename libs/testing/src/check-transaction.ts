import type { TransactionOptions } from '../../core/src/index.js';
import { resolveTransaction } from '../../core/src/internal.js';

function read(value: unknown, ...path: PropertyKey[]): unknown {
  return path.reduce((object, key) => Reflect.get(Object(object) as object, key) as unknown, value);
}

function isTypeOrm(value: unknown): boolean {
  return typeof read(value, '@instanceof') === 'symbol';
}

function isIdleRunner(runner: unknown): boolean {
  return isTypeOrm(read(runner, 'manager')) && read(runner, 'isTransactionActive') === false;
}

/**
 * The handles that production may refuse. They are known by data and not by methods, which a mock has too.
 * An ORM's open transaction is not among them, because a test may keep it in another database.
 */
const SUSPECTS: Record<string, (handle: unknown) => boolean> = {
  primitive: (handle) => handle !== undefined && handle !== null && Object(handle) !== handle,
  typeOrmManager: (handle) =>
    isTypeOrm(handle) && (!read(handle, 'queryRunner') || isIdleRunner(read(handle, 'queryRunner'))),
  typeOrmRunner: isIdleRunner,
  pg: (handle) => [read(handle, 'idleCount'), read(handle, 'processID')].some(Number.isInteger),
  prisma: (handle) => typeof read(handle, '_clientVersion') === 'string' && !!read(handle, '$connect'),
  drizzle: (handle) =>
    typeof read(handle, 'constructor', Symbol.for('drizzle:entityKind')) === 'string' &&
    !read(handle, 'rollback'),
  kysely: (handle) => read(handle, 'isTransaction') === false,
  knex: (handle) => typeof read(handle, 'client', 'dialect') === 'string' && !read(handle, 'isTransaction'),
  mikroOrm: (handle) =>
    typeof read(handle, 'global') === 'boolean' && !(handle as MikroOrm).isInTransaction?.(),
  sequelize: (handle) => read(handle, 'dialect', 'name') === 'postgres',
};

interface MikroOrm {
  isInTransaction?(): boolean;
}

/** Refuses, in production's words, a real handle that has no transaction. For a mock it returns no promise. */
export function checkTransaction(options: TransactionOptions | undefined): Promise<unknown> | undefined {
  const suspect = Object.values(SUSPECTS).some((test) => test(options) || test(options?.tx));
  return suspect ? resolveTransaction(options, undefined) : undefined;
}
