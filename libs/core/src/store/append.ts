import type { CallerTransaction } from '../database/caller-transaction.js';
import { hasCode, SqlState, sqlState } from '../database/failures.js';
import { type Sql, sql } from '../database/sql.js';
import { KanthorQError } from '../errors.js';
import type { Metadata } from '../events/event.js';
import { bytesOf } from '../publishing/insert-events.js';
import { quote } from '../support/text.js';
import { topics } from '../wakeups/topics.js';
import { appendIfUndisturbed, type AppendRow, appendUnderLock } from './append-sql.js';
import type { EncodedMessage } from './encode-messages.js';
import { DuplicateMessageIdError, OptimisticConcurrencyError, WriteOutcomeUnknownError } from './errors.js';
import { readRows, type StoreRef } from './store-ref.js';

/** The head of an entity stream. Both numbers are 0 if it is empty. */
export interface WriteResult {
  stream: string;
  version: number;
  globalPosition: number;
}

export interface Append {
  entity: string;
  messages: EncodedMessage[];
  expectedVersion: number | undefined;
  trace: Metadata | undefined;
  tx: CallerTransaction | undefined;
}

/** A write that waits for somebody's open transaction gives its connection to others this often. */
const SHORT_WAIT = sql`SELECT set_config('lock_timeout', '100ms', true)`;
const WAITS = new Set<string | undefined>([SqlState.lockTimeout, SqlState.deadlock]);
/** A large write gets more time: a millisecond for this many bytes. */
const BYTES_PER_MILLISECOND = 1000;

/** Appends to the entity streams of one store. */
export class Appender {
  /** The last write in line for each entity, so that a busy one takes one connection and not all. */
  private readonly lines = new Map<string, Promise<unknown>>();

  constructor(private readonly store: StoreRef) {}

  async append(request: Append): Promise<WriteResult> {
    const { engine, stream } = this.store;
    const { entity, tx } = request;
    if (tx) {
      engine.wakeups.wakeAfterCommit(tx, topics.events(stream));
      const [{ rows }] = await tx.run<[AppendRow]>([appendUnderLock(this.store, request)], { prepare: true });
      return toResult(request, rows[0] as AppendRow);
    }
    const commit = (): Promise<WriteResult> => this.commit(request);
    const turn = this.lines.get(entity)?.then(commit, commit) ?? commit();
    this.lines.set(entity, turn);
    try {
      return await turn;
    } finally {
      if (this.lines.get(entity) === turn) this.lines.delete(entity);
    }
  }

  private async commit(request: Append): Promise<WriteResult> {
    const { db, wakeups, settings } = this.store.engine;
    const { entity, messages } = request;
    const extra = bytesOf(messages) / BYTES_PER_MILLISECOND;
    const timeout = extra > 1000 ? settings.queryTimeout + extra : undefined;
    const deadline = performance.now() + 3 * settings.queryTimeout;
    const run = async (statement: Sql): Promise<AppendRow | undefined> =>
      (await db.transaction<[unknown, AppendRow]>([SHORT_WAIT, statement], { timeout }))[1].rows[0];
    for (let first = true, lost = false; ; first = false) {
      let row: AppendRow;
      try {
        row =
          (first && (await run(appendIfUndisturbed(this.store, request)))) ||
          ((await run(appendUnderLock(this.store, request))) as AppendRow);
        if (lost && row.outcome !== 'written') row = (await this.findWritten(request)) ?? row;
      } catch (cause) {
        if (first && sqlState(cause) === SqlState.uniqueViolation) continue;
        const waiting = WAITS.has(sqlState(cause));
        if (waiting && performance.now() < deadline) continue;
        if (lost)
          throw new WriteOutcomeUnknownError(
            entity,
            messages.map(({ id }) => id),
            { cause },
          );
        if (!hasCode(cause, 'CONNECTION_LOST')) throw waiting ? entityLocked(entity, cause) : cause;
        // The ids are the same, so a repeat cannot store the messages twice.
        lost = true;
        continue;
      }
      if (row.outcome === 'written') wakeups.wake(topics.events(this.store.stream));
      return toResult(request, row);
    }
  }

  /** What a write whose answer was lost has stored, if it did. */
  private async findWritten({ entity, messages }: Append): Promise<AppendRow | undefined> {
    const [row] = await readRows<AppendRow>(
      this.store.engine,
      undefined,
      sql`
        SELECT 'written' AS outcome, max(version) AS head, max(seq) AS head_seq FROM ${this.store.stream.table}
        WHERE id = ANY (${messages.map(({ id }) => id)}::text[]) AND (key = ${entity}) IS TRUE
        HAVING count(version) = ${messages.length}::integer AND count(*) > 0`,
    );
    return row;
  }
}

function toResult({ entity, expectedVersion = 0 }: Append, row: AppendRow): WriteResult {
  if (row.outcome === 'conflict') throw new OptimisticConcurrencyError(entity, expectedVersion, row.head);
  if (row.outcome === 'duplicate') throw new DuplicateMessageIdError(row.duplicate);
  return { stream: entity, version: row.head, globalPosition: row.head_seq };
}

function entityLocked(entity: string, cause: unknown): KanthorQError {
  return new KanthorQError(
    'ENTITY_LOCKED',
    `An open transaction that wrote to ${quote(entity)} did not end in time, so nothing was stored. ` +
      'If it is your own, pass it to this write as { tx }.',
    { cause },
  );
}
