import type { Executor } from '../executor-transactions.js';
import type { Adapter } from './adapter.js';
import { drizzle, postgresJs } from './drizzle.js';
import { knex } from './knex.js';
import { kysely } from './kysely.js';
import { mikroOrm } from './mikro-orm.js';
import { pg } from './pg.js';
import { prisma } from './prisma.js';
import { sequelize, sequelizeRoot } from './sequelize.js';
import { typeOrmManager, typeOrmRunner } from './typeorm.js';

const anyOther: Adapter<Executor> = {
  methods: ['execute'],
  follow: (handle) => ({ executor: { execute: (text, values) => handle.execute(text, values) } }),
};

const ADAPTERS: Adapter[] = [
  mikroOrm,
  typeOrmManager,
  typeOrmRunner,
  prisma,
  drizzle,
  kysely,
  knex,
  sequelize,
  sequelizeRoot,
  postgresJs,
  pg,
  anyOther,
];

export function adapterOf(handle: unknown): Adapter<unknown> | undefined {
  const shape = Object(handle) as Record<string, unknown>;
  const adapter = ADAPTERS.find(({ methods }) => methods.every((name) => typeof shape[name] === 'function'));
  return adapter as Adapter<unknown> | undefined;
}
