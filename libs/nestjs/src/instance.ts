import { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import {
  KanthorQ,
  KanthorQError,
  type KanthorQLogger,
  type MessageSerializer,
  MessageStore,
  type Publisher,
} from '../../core/src/index.js';
import { DEFAULT_STREAM, engineOf, silentLogger } from '../../core/src/internal.js';
import { connectOptionsIn, type KanthorQModuleOptions } from './module-options.js';
import { offline } from './offline.js';
import type { KanthorQOverrides } from './overrides.js';
import { findSerializer } from './stores.js';
import { DEFAULT_INSTANCE } from './tokens.js';
import { faultError, findFault } from './transactions/check-source.js';
import { HandlerTransactions } from './transactions/handler-transactions.js';
import type { TransactionSource } from './transactions/transaction-source.js';
import { connectionOf, findDataSource } from './typeorm/data-source.js';
import { TypeOrmTransactions } from './typeorm/typeorm-transactions.js';

/** One `forRoot`: its options and its connection. */
export class Instance {
  readonly logger: KanthorQLogger;
  readonly transactions: HandlerTransactions;
  /** The streams that `forFeature` has named. */
  readonly streams = new Set<string>();
  /** Undefined until it has connected, and for good if a test has replaced the connection. */
  q: KanthorQ | undefined;
  private connecting: Promise<KanthorQ> | undefined;
  private source: Promise<TransactionSource> | undefined;
  private closed = false;

  constructor(
    readonly name: string,
    readonly options: KanthorQModuleOptions,
    readonly modules: ModulesContainer,
    private readonly overrides: KanthorQOverrides,
  ) {
    const context = name === DEFAULT_INSTANCE ? 'KanthorQ' : `KanthorQ:${name}`;
    this.logger = options.logger === false ? silentLogger : (options.logger ?? new Logger(context));
    this.transactions = new HandlerTransactions(
      this.logger,
      () => this.q && engineOf(this.q).settings.transaction,
      options.transaction,
    );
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
      transaction: () => transactions.current(),
    });
    return (this.q = await this.connecting);
  }

  /** What opens the transactions of transactional handlers. `need` begins the error if nothing fits. */
  transactionSource(need: string): Promise<TransactionSource> {
    return (this.source ??= this.findSource(need));
  }

  serializerOf(store: string): MessageSerializer<unknown> | undefined {
    return findSerializer(this.modules, store, this.name);
  }

  async close(): Promise<void> {
    this.closed = true;
    const q = await this.connecting?.catch(() => undefined);
    await q?.close();
  }

  private async findSource(need: string): Promise<TransactionSource> {
    const { q, options } = this;
    const { runInTransaction } = options;
    const source = runInTransaction
      ? { run: runInTransaction }
      : TypeOrmTransactions.of(await findDataSource(this.modules, options.dataSource, need));
    const fault = q && (runInTransaction || options.connection) && (await findFault(source, engineOf(q)));
    if (fault) throw faultError(need, runInTransaction !== undefined, fault);
    return source;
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
