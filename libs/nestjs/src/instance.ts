import { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { KanthorQError } from '../../core/src/errors.js';
import { engineOf, KanthorQ } from '../../core/src/kanthorq.js';
import { type KanthorQLogger, silentLogger } from '../../core/src/logger.js';
import type { Publisher } from '../../core/src/publishing/publisher.js';
import { MessageStore } from '../../core/src/store/message-store.js';
import type { MessageSerializer } from '../../core/src/store/serializer.js';
import { DEFAULT_STREAM } from '../../core/src/streams/stream-registry.js';
import { connectOptionsIn, type KanthorQModuleOptions } from './module-options.js';
import { offline } from './offline.js';
import type { KanthorQOverrides } from './overrides.js';
import { findSerializer } from './stores.js';
import { DEFAULT_INSTANCE } from './tokens.js';
import { connectionOf, type DataSourceLike, findDataSource } from './typeorm/data-source.js';
import { HandlerTransactions, isElsewhere } from './typeorm/handler-transactions.js';

/** One `forRoot`: its options and its connection. */
export class Instance {
  readonly logger: KanthorQLogger;
  readonly transactions = new HandlerTransactions();
  /** The streams that `forFeature` has named. */
  readonly streams = new Set<string>();
  /** Undefined until it has connected, and for good if a test has replaced the connection. */
  q: KanthorQ | undefined;
  private connecting: Promise<KanthorQ> | undefined;
  private closed = false;

  constructor(
    readonly name: string,
    readonly options: KanthorQModuleOptions,
    private readonly modules: ModulesContainer,
    private readonly overrides: KanthorQOverrides,
  ) {
    const context = name === DEFAULT_INSTANCE ? 'KanthorQ' : `KanthorQ:${name}`;
    this.logger = options.logger === false ? silentLogger : (options.logger ?? new Logger(context));
  }

  async connect(): Promise<KanthorQ> {
    const { publisher } = this.overrides;
    if (publisher) return this.withoutDatabase(publisher);
    const { options, transactions } = this;
    const connection =
      options.connection ??
      connectionOf(
        await findDataSource(this.modules, options.dataSource, 'KanthorQModule has no "connection"'),
      );
    if (this.closed)
      throw new KanthorQError('CLOSED', 'The app failed to boot, so KanthorQ did not connect.');
    this.connecting = KanthorQ.connect({
      ...connectOptionsIn(options),
      connection,
      logger: this.logger,
      transaction: () => transactions.current() ?? options.transaction?.(),
    });
    return (this.q = await this.connecting);
  }

  /** The DataSource for transactional handlers. `need` begins the error if there is none that fits. */
  async dataSource(need: string): Promise<DataSourceLike> {
    const { q, options } = this;
    const dataSource = await findDataSource(this.modules, options.dataSource, need);
    if (!q || !options.connection || !(await isElsewhere(dataSource, engineOf(q)))) return dataSource;
    throw new KanthorQError(
      'INVALID_OPTION',
      `${need}, but the DataSource is on another database than "connection", so its transactions cannot hold an ack. ` +
        'Set "dataSource" in KanthorQModule.forRoot to one on that database.',
    );
  }

  serializerOf(store: string): MessageSerializer<unknown> | undefined {
    return findSerializer(this.modules, store, this.name);
  }

  async close(): Promise<void> {
    this.closed = true;
    const q = await this.connecting?.catch(() => undefined);
    await q?.close();
  }

  private withoutDatabase(make: NonNullable<KanthorQOverrides['publisher']>): KanthorQ {
    const publishers = new Map<string, Publisher>();
    return offline(KanthorQ, {
      publisher: (stream = DEFAULT_STREAM) => {
        if (!publishers.has(stream)) publishers.set(stream, make(stream, this.name));
        return publishers.get(stream) as Publisher;
      },
      store: async (name) => offline(MessageStore, { name }),
      on: () => () => {},
      close: async () => {},
    });
  }
}
