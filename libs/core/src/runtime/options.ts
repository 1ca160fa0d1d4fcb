import type { ConnectionOptions } from '../database/connections/connection-config.js';
import { aSchemaName, DEFAULT_SCHEMA } from '../database/schema/tables.js';
import type { AmbientTransaction } from '../database/transactions/transaction-handle.js';
import { type Codec, defaultCodec, MAX_READABLE_BYTES } from '../events/codec.js';
import { consoleLogger, type KanthorQLogger, silentLogger } from '../support/logger.js';
import {
  aBoolean,
  aFunction,
  anObject,
  checkOptions,
  either,
  milliseconds,
  oneOf,
  type Rule,
  wholeNumber,
  withMethods,
} from '../support/rules.js';

export interface Limits {
  /** The largest body, as the codec encoded it. Default 8 MiB. */
  bodyBytes: number;
  /** The largest metadata, as JSON. Default 64 KiB. */
  metadataBytes: number;
  /** The bytes of events that one subscriber holds in memory, give or take one event. Default 8 MiB. */
  pullBytes: number;
}

export interface ConnectOptions {
  /** The engine opens a pool of its own with these settings: 8 connections at most, unless `max` says otherwise. */
  connection: ConnectionOptions;
  /** A direct connection for LISTEN, for when `connection` goes through a transaction pooler. `false` polls only. */
  listenConnection?: ConnectionOptions | false;
  /** Default `kanthorq`. */
  schema?: string;
  /** `false` only checks that the schema is up to date. Default true. */
  migrate?: boolean;
  codec?: Codec;
  /** Makes the ids of events that have none. Default: `event_` and a monotonic ULID. */
  generateId?: () => string;
  /** The ambient transaction, which calls without `tx` join. */
  transaction?: AmbientTransaction;
  limits?: Partial<Limits>;
  /** How often to look for work that no notification announced. Default 1,000. */
  pollInterval?: number;
  /** How long running handlers get to finish when subscribers stop. Default 25,000. */
  shutdownTimeout?: number;
  /** How long after its last heartbeat this process counts as dead. Default 25,000. */
  workerTimeout?: number;
  /** How long a statement may take before its connection counts as silent. Default 20,000. */
  queryTimeout?: number;
  /** How often retention runs. `false` leaves it to other processes. Default 60,000. */
  cleanUpInterval?: number | false;
  /** `false` leaves publishing the ticks of schedules to other processes. Default true. */
  runSchedules?: boolean;
  /** `false` turns OpenTelemetry off even when it is installed. Default true. */
  telemetry?: boolean;
  /** Default: the console. `false` logs nothing. */
  logger?: KanthorQLogger | false;
}

type Optional = 'generateId' | 'transaction';

export type Settings = Required<Omit<ConnectOptions, Optional | 'limits' | 'logger'>> &
  Pick<ConnectOptions, Optional> & { limits: Limits; logger: KanthorQLogger };

const aConnection: Rule = {
  expected: 'a postgres:// URL or the settings of a pg.Pool (not a pool or client itself)',
  test: (value) =>
    typeof value === 'string' ? value !== '' : anObject.test(value) && !('query' in Object(value)),
  secret: true,
};

export const CONNECT_RULES: Record<keyof ConnectOptions, Rule> = {
  connection: aConnection,
  listenConnection: { ...either(aConnection, oneOf(false)), secret: true },
  schema: aSchemaName,
  migrate: aBoolean,
  codec: { ...withMethods('encode', 'decode'), secret: true },
  generateId: aFunction,
  transaction: aFunction,
  limits: anObject,
  pollInterval: milliseconds(1),
  shutdownTimeout: milliseconds(0),
  workerTimeout: milliseconds(1000),
  queryTimeout: milliseconds(1000),
  cleanUpInterval: either(milliseconds(1), oneOf(false)),
  runSchedules: aBoolean,
  telemetry: aBoolean,
  logger: either(withMethods('log', 'warn', 'error'), oneOf(false)),
};

export function resolveSettings(options: ConnectOptions): Settings {
  checkOptions('KanthorQ.connect', options, CONNECT_RULES, ['connection']);
  const { limits = {} } = options;
  const size = wholeNumber(1, MAX_READABLE_BYTES);
  checkOptions('limits', limits, { bodyBytes: size, metadataBytes: size, pullBytes: wholeNumber(1) });
  return {
    connection: options.connection,
    listenConnection: options.listenConnection ?? options.connection,
    schema: options.schema ?? DEFAULT_SCHEMA,
    migrate: options.migrate ?? true,
    codec: options.codec ?? defaultCodec,
    generateId: options.generateId,
    transaction: options.transaction,
    limits: {
      bodyBytes: limits.bodyBytes ?? 8 * 1024 * 1024,
      metadataBytes: limits.metadataBytes ?? 64 * 1024,
      pullBytes: limits.pullBytes ?? 8 * 1024 * 1024,
    },
    pollInterval: options.pollInterval ?? 1000,
    shutdownTimeout: options.shutdownTimeout ?? 25_000,
    workerTimeout: options.workerTimeout ?? 25_000,
    queryTimeout: options.queryTimeout ?? 20_000,
    cleanUpInterval: options.cleanUpInterval ?? 60_000,
    runSchedules: options.runSchedules ?? true,
    telemetry: options.telemetry ?? true,
    logger: options.logger === false ? silentLogger : (options.logger ?? consoleLogger),
  };
}
