import type { FactoryProvider, InjectionToken, ModuleMetadata, Type } from '@nestjs/common';
import type { ConnectionOptions, ConnectOptions } from '../../core/src/index.js';
import {
  aBoolean,
  aFunction,
  aName,
  anObject,
  checkOptions,
  CONNECT_RULES,
  either,
  listOf,
  oneOf,
  quote,
  type Rule,
} from '../../core/src/internal.js';
import { ENHANCER_KINDS, type EnhancerKind } from './handlers/enhancers.js';
import type { RunInTransaction } from './message.js';
import { checkConsumerOptions, type ConsumerOptions } from './subscribe/consumer-options.js';
import { aDataSourceOption, type DataSourceLike } from './typeorm/data-source.js';

export interface InstanceOption {
  /** Which `forRoot`, for an app with several databases. Default `default`. */
  instance?: string;
}

export interface KanthorQModuleOptions extends Omit<ConnectOptions, 'connection'>, InstanceOption {
  /** Default: the settings of the app's TypeORM DataSource. */
  connection?: ConnectionOptions;
  /** Which DataSource: its name in `TypeOrmModule`, its injection token, or itself. Default: the unnamed one. */
  dataSource?: InjectionToken | DataSourceLike;
  /** Opens the transactions of `transactional` handlers in place of TypeORM: `(work) => prisma.$transaction(work)`. */
  runInTransaction?: RunInTransaction;
  /** `false` publishes only: no handler or projection runs in this process. Default true. */
  subscribe?: boolean;
  /** Options for every `@Subscribe` that does not state them. */
  defaults?: ConsumerOptions;
  /** Options that beat the decorator's, by consumer name. `false` leaves that consumer to other processes. */
  consumers?: Record<string, ConsumerOptions | false>;
  /** Goes before each derived consumer name. Services that share a database each set their own. */
  consumerPrefix?: string;
  /** Which of the app's global enhancers also apply to handlers. Default: none. */
  globalEnhancers?: boolean | readonly EnhancerKind[];
}

type AsyncResult = Omit<KanthorQModuleOptions, 'instance'>;

export interface KanthorQOptionsFactory {
  createKanthorQOptions(instance: string): AsyncResult | Promise<AsyncResult>;
}

/** Give one of `useFactory`, `useClass` and `useExisting`. */
export interface KanthorQModuleAsyncOptions extends InstanceOption {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory?: FactoryProvider<AsyncResult>['useFactory'];
  useClass?: Type<KanthorQOptionsFactory>;
  useExisting?: InjectionToken<KanthorQOptionsFactory>;
}

const MODULE_RULES: Record<keyof KanthorQModuleOptions, Rule> = {
  ...CONNECT_RULES,
  instance: aName,
  dataSource: aDataSourceOption,
  runInTransaction: aFunction,
  subscribe: aBoolean,
  defaults: anObject,
  consumers: anObject,
  consumerPrefix: {
    expected: `${aName.expected}, with a letter or digit`,
    test: (value) => aName.test(value) && /[\p{L}\p{N}]/u.test(value as string),
  },
  globalEnhancers: either(aBoolean, listOf(oneOf(...ENHANCER_KINDS))),
};

export function checkModuleOptions(owner: string, options: KanthorQModuleOptions): void {
  checkOptions(owner, options, MODULE_RULES);
  checkConsumerOptions(`"defaults" in ${owner}`, options.defaults ?? {});
  for (const [name, overrides] of Object.entries(options.consumers ?? {})) {
    if (overrides !== false) checkConsumerOptions(`consumers[${quote(name)}] in ${owner}`, overrides);
  }
}

/** The options that are the engine's own. */
export function connectOptionsIn(options: KanthorQModuleOptions): Partial<ConnectOptions> {
  return Object.fromEntries(Object.entries(options).filter(([name]) => name in CONNECT_RULES));
}
