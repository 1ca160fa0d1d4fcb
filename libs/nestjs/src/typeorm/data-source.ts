import { Inject, type InjectionToken } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { PoolConfig } from 'pg';
import { KanthorQError } from '../../../core/src/index.js';
import { quote, type Rule } from '../../../core/src/internal.js';
import { moduleRefOf } from '../handlers/host.js';

/** A TypeORM DataSource. TypeORM is optional, so it is known only by its shape. */
export interface DataSourceLike {
  readonly options: { readonly type: string };
  readonly isInitialized?: boolean;
  createQueryRunner(mode?: 'master'): unknown;
}

interface Credentials extends Pick<PoolConfig, 'host' | 'port' | 'password' | 'database' | 'ssl'> {
  url?: string;
  username?: string;
  applicationName?: string;
}

interface PostgresOptions extends Credentials {
  type: string;
  replication?: { master: Credentials };
  connectTimeoutMS?: number;
  poolSize?: number;
  extra?: PoolConfig & { poolSize?: number };
  driver?: Partial<Record<'Pool' | 'Client', { prototype: object }>>;
}

/** They size the app's pool, and say nothing of the engine's. */
const POOL_SIZING = ['max', 'min', 'poolSize', 'idleTimeoutMillis'];

const PG_POOL_SIZE = 10;

function isDataSource(value: unknown): value is DataSourceLike {
  return typeof (value as DataSourceLike | undefined)?.createQueryRunner === 'function';
}

export const aDataSourceOption: Rule = {
  expected: 'a TypeORM DataSource, its name or its injection token',
  test: (value) => ['string', 'symbol', 'function'].includes(typeof value) || isDataSource(value),
  secret: true,
};

/** Waits for the DataSource if Nest is still making it. `need` begins the error if there is none. */
export async function findDataSource(
  modules: ModulesContainer,
  wanted: InjectionToken | DataSourceLike = 'default',
  need: string,
): Promise<DataSourceLike> {
  const found = isDataSource(wanted) ? wanted : await inject(modules, wanted);
  if (!isDataSource(found)) {
    const which = wanted === 'default' ? 'no unnamed TypeORM DataSource' : `no DataSource ${quote(wanted)}`;
    throw new KanthorQError(
      'DATA_SOURCE_NOT_FOUND',
      `${need}, and the app has ${which}. Import TypeOrmModule.forRoot, or set "dataSource" in ` +
        'KanthorQModule.forRoot to the name or the injection token of one.',
    );
  }
  if (found.options.type === 'postgres') return found;
  throw new KanthorQError(
    'DATA_SOURCE_NOT_POSTGRES',
    `${need}, and the app's DataSource is of type ${quote(found.options.type)}. Set "dataSource" in ` +
      'KanthorQModule.forRoot to one of type "postgres".',
  );
}

/** The unnamed DataSource's token is its class, which cannot be imported, so it is looked for instead. */
async function inject(modules: ModulesContainer, wanted: InjectionToken): Promise<unknown> {
  const matches = (token: InjectionToken): boolean =>
    token === wanted ||
    (wanted === 'default'
      ? typeof token === 'function' && isDataSource(token.prototype)
      : typeof wanted === 'string' && token === `${wanted}DataSource`);

  // TypeOrmModule's are global.
  for (const module of [...modules.values()].toSorted((a, b) => Number(b.isGlobal) - Number(a.isGlobal))) {
    const token = [...module.providers.keys()].find(matches);
    if (token === undefined) continue;
    class KanthorQDataSource {
      constructor(readonly value: unknown) {}
    }
    Inject(token)(KanthorQDataSource, undefined, 0);
    return (await moduleRefOf(module).create(KanthorQDataSource)).value;
  }
  return undefined;
}

export function poolSizeOf(dataSource: DataSourceLike): number {
  const { extra, poolSize }: PostgresOptions = dataSource.options;
  return Number(extra?.max ?? poolSize) || Number(extra?.poolSize) || PG_POOL_SIZE;
}

/** The settings that TypeORM gives its own pool, or that of its master. */
export function connectionOf(dataSource: DataSourceLike): PoolConfig {
  const options: PostgresOptions = dataSource.options;
  const credentials = options.replication?.master ?? options;
  const extra = Object.entries(options.extra ?? {}).filter(([name]) => !POOL_SIZING.includes(name));
  return {
    connectionString: credentials.url || undefined,
    host: credentials.host,
    port: credentials.port,
    user: credentials.username,
    password: credentials.password,
    database: credentials.database,
    ssl: credentials.ssl,
    connectionTimeoutMillis: options.connectTimeoutMS,
    application_name: options.applicationName ?? credentials.applicationName,
    ...Object.fromEntries(extra),
    ...poolOf(options),
  };
}

/** The engine speaks the protocol through pg's JavaScript client. Beside any other driver, it uses its own pg. */
function poolOf({ driver: { Pool, Client } = {} }: PostgresOptions): { Pool?: unknown } {
  const fits =
    'newClient' in Object(Pool?.prototype) && (!Client || 'getStartupConf' in Object(Client.prototype));
  return fits ? { Pool } : {};
}
