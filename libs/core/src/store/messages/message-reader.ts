import { raw, type Sql, sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import {
  resolveTransaction,
  type TransactionOptions,
} from '../../database/transactions/transaction-handle.js';
import { aKey, anEventId } from '../../events/event.js';
import { check, checkOptions, listOf, type Rule, text, wholeNumber } from '../../support/rules.js';
import { MessageNotFoundError } from './errors.js';
import type { SerializedMessage } from './serializer.js';
import { readRows, type StoreRef } from './store-ref.js';
import {
  type EntryRow,
  lookUp,
  type MessageRow,
  pageOf,
  type StoredMessage,
  toStoredMessage,
} from './stored-message.js';

export interface ReadOptions {
  /** The first version to read. Default 1. */
  minVersion?: number;
}

export const PAGE_ROWS = 1000;
/** A wildcard with no more matches than this is read through the index of keys, without a scan of the store. */
const FEW_MATCHES = 20_000;
const MAX_WINDOW = 512_000;

export const aVersion: Rule = wholeNumber(0, Number.MAX_SAFE_INTEGER);

export const aWildcard: Rule = {
  expected: 'a pattern for SQL LIKE, such as "order-%", that does not end in a lone backslash',
  test: (value) => text(1024).test(value) && !(value as string).replaceAll(/\\./gsu, '').includes('\\'),
};

type Transaction = CallerTransaction | undefined;

/** Reads a store page by page. It holds no connection between pages, so a loop may end at any time. */
export class MessageReader<M = SerializedMessage> {
  readonly #store: StoreRef<M>;
  readonly #options: TransactionOptions | undefined;

  /** @internal */
  constructor(store: StoreRef<M>, options: TransactionOptions | undefined) {
    this.#store = store;
    this.#options = options;
  }

  /** The messages of one entity stream, by version. */
  async *read(stream: string, options: ReadOptions = {}): AsyncGenerator<StoredMessage<M>, void> {
    check('The name of an entity stream', stream, aKey);
    checkOptions('read', options, { minVersion: aVersion });
    const tx = await this.#transaction();
    const history = sql`${this.#store.stream.table} WHERE key = ${stream}`;
    for (let from = Math.max(1, options.minVersion ?? 1); ;) {
      const page = this.#page(sql`
        SELECT *, version AS place FROM ${history} AND version >= ${from}::bigint AND version < ${from + PAGE_ROWS}::bigint`);
      const rows = await this.#rows<MessageRow & { head: number }>(
        tx,
        sql`SELECT *, (SELECT max(version) FROM ${history}) AS head FROM (${page}) page ORDER BY place`,
      );
      for (const row of rows) yield toStoredMessage(this.#store, row);
      const last = rows.at(-1);
      if (!last || last.version >= last.head) return;
      from = last.version + 1;
    }
  }

  /** The messages of the entity streams whose names match a pattern of SQL LIKE, by `globalPosition`. */
  async *readWildcard(wildcard: string): AsyncGenerator<StoredMessage<M>, void> {
    check('The wildcard', wildcard, aWildcard);
    const tx = await this.#transaction();
    const { engine, stream } = this.#store;
    const matches = sql`key LIKE ${wildcard} AND version IS NOT NULL`;
    const [found] = await readRows<{ seqs: number[]; last: number | null }>(
      engine,
      tx,
      sql`
        SELECT to_json(ARRAY(SELECT seq FROM ${stream.table} WHERE ${matches} LIMIT ${raw(FEW_MATCHES + 1)})) AS seqs,
          (SELECT max(seq) FROM ${stream.table}) AS last`,
      'fresh',
    );
    const seqs = found?.seqs ?? [];
    if (seqs.length <= FEW_MATCHES)
      return yield* this.#lookUp(
        tx,
        'seq',
        seqs.toSorted((a, b) => a - b),
      );

    // It ends where the store did when it began. Otherwise it could meet a version whose predecessor it had missed.
    const end = found?.last ?? 0;
    for (let after = 0, width = PAGE_ROWS; after < end;) {
      const through = Math.min(after + width, end);
      const rows = await this.#rows<MessageRow>(
        tx,
        this.#page(sql`
          SELECT *, seq AS place FROM ${stream.table}
          WHERE seq > ${after}::bigint AND seq <= ${through}::bigint AND (${matches}) IS TRUE
          ORDER BY seq LIMIT ${raw(PAGE_ROWS)}`),
      );
      for (const row of rows) yield toStoredMessage(this.#store, row);
      const reached = rows.at(-1)?.seq ?? through;
      width = Math.min(Math.max(PAGE_ROWS, 2 * (reached - after)), MAX_WINDOW);
      after = reached;
    }
  }

  /** Throws MessageNotFoundError if there is none. */
  async getMessageById(id: string): Promise<StoredMessage<M>> {
    check('The message id', id, anEventId);
    const [message] = await this.getMessagesByIds([id]);
    if (!message) throw new MessageNotFoundError(this.#store.stream.name, id);
    return message;
  }

  /** Those that exist, in the order of `ids`. Await it for an array, or iterate it to hold one page at a time. */
  getMessagesByIds(
    ids: readonly string[],
  ): AsyncIterable<StoredMessage<M>> & PromiseLike<StoredMessage<M>[]> {
    const iterate = (): AsyncGenerator<StoredMessage<M>, void> => this.#byIds(ids);
    const collect = async (): Promise<StoredMessage<M>[]> => {
      const messages: StoredMessage<M>[] = [];
      for await (const message of iterate()) messages.push(message);
      return messages;
    };
    // oxlint-disable-next-line unicorn/no-thenable
    return { [Symbol.asyncIterator]: iterate, then: (resolve, reject) => collect().then(resolve, reject) };
  }

  async *#byIds(ids: readonly string[]): AsyncGenerator<StoredMessage<M>, void> {
    check('The message ids', ids, listOf(anEventId));
    yield* this.#lookUp(await this.#transaction(), 'id', [...new Set(ids)]);
  }

  async *#lookUp(
    tx: Transaction,
    column: 'id' | 'seq',
    values: (string | number)[],
  ): AsyncGenerator<StoredMessage<M>, void> {
    const { engine, stream } = this.#store;
    for (let done = 0; done < values.length;) {
      const wanted = values.slice(done, done + PAGE_ROWS);
      const rows = await this.#rows<EntryRow>(
        tx,
        lookUp(stream, column, wanted, engine.settings.limits.pullBytes),
      );
      for (const row of rows) if (row.id !== null) yield toStoredMessage(this.#store, row);
      done += rows.length;
    }
  }

  #transaction(): Promise<Transaction> {
    return transactionToRead(this.#store, this.#options);
  }

  #page(events: Sql): Sql {
    return pageOf(events, this.#store.engine.settings.limits.pullBytes);
  }

  #rows<Row>(tx: Transaction, statement: Sql): Promise<Row[]> {
    return readRows<Row>(this.#store.engine, tx, statement);
  }
}

/** The `globalPosition` of one version of an entity, if it has that. */
export async function findVersion(
  store: StoreRef,
  entity: string,
  version: number,
  options: TransactionOptions,
): Promise<number | undefined> {
  const [row] = await readRows<{ seq: number }>(
    store.engine,
    await transactionToRead(store, options),
    sql`SELECT seq FROM ${store.stream.table} WHERE key = ${entity} AND version = ${version}::bigint`,
  );
  return row?.seq;
}

async function transactionToRead(
  { engine }: StoreRef,
  options: TransactionOptions | undefined,
): Promise<Transaction> {
  return resolveTransaction(options, engine.settings.transaction, { reading: true });
}
