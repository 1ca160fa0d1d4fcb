// Transactions whose ORM shows no pg client. They are known by their id, and PostgreSQL is asked how they end.
import { setTimeout as sleep } from 'node:timers/promises';
import { Semaphore } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { messageOf } from '../../support/text.js';
import type { Result } from '../connections/pipeline.js';
import type { Sql } from '../sql.js';
import { CallerTransaction, type Channel, TooLateError } from './caller-transaction.js';
import { FINISHED, IDLE, NoTransaction } from './no-transaction.js';
import { literal, toPortable } from './portable-statement.js';
import type { TransactionWatcher } from './transaction-watcher.js';

/** An ORM's method for raw SQL. */
export interface Executor {
  execute(text: string, values: unknown[]): PromiseLike<unknown>;
  /** Set if the ORM itself refuses statements once the transaction is over. It reads that refusal. */
  refusal?(error: unknown): 'committing' | 'committed' | 'undone' | undefined;
  /** Closes the connection, if that is within reach. */
  disconnect?(): void;
}

const turns = new WeakMap<object, Semaphore>();

/** Sends one statement at a time through a handle. The pg client behind it warns if more pile up. */
export function inTurns(handle: object, executor: Executor): Executor {
  const turn = turns.get(handle) ?? new Semaphore(1);
  turns.set(handle, turn);
  return { ...executor, execute: (text, values) => turn.run(async () => executor.execute(text, values)) };
}

/** A standby gives out no transaction ids. Only reads happen there, so any mark of the transaction will do. */
const TRANSACTION_ID = `CASE WHEN pg_is_in_recovery()
  THEN concat(pg_backend_pid(), ' ', extract(epoch FROM now())) ELSE pg_current_xact_id()::text END`;

const STRAYED = 'kanthorq_transaction_has_ended';

/** An expression that fails, as a bad boolean, if the transaction's id is (`=`) or is not (`<>`) this one. */
function failIf(operator: '=' | '<>', id: string): string {
  return `(CASE WHEN ${TRANSACTION_ID} ${operator} ${literal(id)} THEN lower('${STRAYED.toUpperCase()}') ELSE 'true' END)::boolean`;
}

async function rowsOf(executor: Executor, text: string, values: unknown[] = []): Promise<Result['rows']> {
  const rows = await executor.execute(text, values);
  if (Array.isArray(rows)) return rows as Result['rows'];
  throw new KanthorQError('INVALID_TRANSACTION', '"execute" of "tx" must resolve to an array of rows.');
}

async function idOf(executor: Executor): Promise<string | NoTransaction> {
  try {
    const [row] = await rowsOf(executor, `SELECT ${TRANSACTION_ID} AS id`);
    if (typeof row?.id === 'string') return row.id;
    throw new KanthorQError('INVALID_TRANSACTION', '"execute" of "tx" must give each row as an object.');
  } catch (error) {
    if (error instanceof KanthorQError) throw error;
    const refusal = executor.refusal?.(error);
    if (refusal === 'committing') return sleep(2).then(() => idOf(executor));
    if (refusal === 'committed') return FINISHED;
    return new NoTransaction('died', `can no longer be used (${lastLine(messageOf(error))})`, error);
  }
}

function lastLine(text: string): string {
  return (
    text
      .trim()
      .split('\n')
      .findLast((line) => !line.startsWith('params:')) ?? ''
  );
}

export async function findByExecutor(
  executor: Executor,
  watcher: TransactionWatcher | undefined,
): Promise<CallerTransaction | NoTransaction> {
  const id = await idOf(executor);
  if (id instanceof NoTransaction) return id;
  if (!executor.refusal && !watcher?.get(id)) {
    // Outside a transaction, each statement has an id of its own.
    const second = await idOf(executor);
    if (second !== id) return second instanceof NoTransaction ? second : IDLE;
  }
  const transaction = watcher?.get(id) ?? new CallerTransaction(new ExecutorChannel(id, executor));
  const channel = transaction.channel as ExecutorChannel;
  channel.latest = executor;
  channel.watchWith(watcher, transaction);
  return transaction;
}

export class ExecutorChannel implements Channel {
  /** It takes over if the first handle that we met was a savepoint's, and has closed. */
  latest: Executor;
  private watcher: TransactionWatcher | undefined;

  constructor(
    private readonly id: string,
    private executor: Executor,
  ) {
    this.latest = executor;
  }

  watchWith(watcher: TransactionWatcher | undefined, transaction: CallerTransaction): void {
    if (this.watcher) return;
    this.watcher = watcher;
    if (!this.id.includes(' ')) watcher?.add(this.id, transaction);
  }

  async run(statements: readonly Sql[]): Promise<Result[]> {
    const results: Result[] = [];
    for (const statement of statements) {
      try {
        results.push(await this.runOne(statement));
      } catch (error) {
        if (!(error instanceof TooLateError) || results.length === 0) throw error;
        throw new KanthorQError(
          'NO_TRANSACTION',
          'The transaction ended in the middle of this call, and holds only a part of it. Await the call inside the transaction.',
          { cause: error.cause },
        );
      }
    }
    // The commit is likely to follow.
    this.watcher?.expect(this.id);
    return results;
  }

  async refresh(): Promise<void> {
    await this.watcher?.refresh(this.id);
  }

  async abort(): Promise<boolean> {
    const { executor } = this;
    const harmless = executor.refusal !== undefined || executor.disconnect !== undefined;
    // A failed transaction frees its locks, and takes no more statements until its owner rolls it back.
    let ended = false;
    const failing = rowsOf(executor, `SELECT ${failIf('=', this.id)}`).then(
      () => (ended = true),
      () => {},
    );
    await this.watcher?.cancelUntil(this.id, failing);
    if (!ended) executor.disconnect?.();
    return harmless;
  }

  private async runOne(statement: Sql): Promise<Result> {
    const { executor } = this;
    // Some handles go on working after their transaction has ended.
    const portable = toPortable(statement, failIf('<>', this.id));
    try {
      return portable.read(await rowsOf(executor, portable.text, portable.values));
    } catch (cause) {
      const refused = executor.refusal?.(cause) !== undefined;
      if (refused && executor !== this.latest) {
        this.executor = this.latest;
        return this.runOne(statement);
      }
      throw refused || strayed(cause) ? new TooLateError({ cause }) : cause;
    }
  }
}

/** The mark is in capitals in the statement, because some ORMs quote the statement in every error. */
function strayed(error: unknown): boolean {
  return [error, (error as Error | undefined)?.cause].some((each) => messageOf(each).includes(STRAYED));
}
