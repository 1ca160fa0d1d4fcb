import type { RunOptions } from '../../database/connections/database.js';
import { hasCode, metLock } from '../../database/connections/failures.js';
import type { StreamRef } from '../../database/schema/stream-registry.js';
import { ALONE, NO_WAIT, SharedCommits } from '../../database/shared-commits.js';
import { sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { bytesOf } from '../../log/publishing/insert-events.js';
import type { Engine } from '../../runtime/engine.js';
import { topics } from '../../runtime/wakeups/topics.js';
import { Lines } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { perOwner } from '../../support/per-owner.js';
import { quote } from '../../support/text.js';
import { type Append, type AppendRow, appendTogether, appendUnderLock, type GroupRow } from './append-sql.js';
import { DuplicateMessageIdError, OptimisticConcurrencyError, WriteOutcomeUnknownError } from './errors.js';
import { readRows } from './store-ref.js';

/** The head of an entity stream. Both numbers are 0 if it is empty. */
export interface WriteResult {
  stream: string;
  version: number;
  globalPosition: number;
}

/** A write on its way to a commit, with what its tries have found out. */
interface Pending extends Append {
  /** When it stops waiting for open transactions. */
  deadline: number;
  blocked: boolean;
  /** The answer to a try was lost, so it may be stored. */
  lost: boolean;
}

/** A large write gets more time: a millisecond for this many bytes. */
const BYTES_PER_MILLISECOND = 1000;

const appendersOf = perOwner((_: Engine) => new Map<number, Appender>());

/** Appends to the entity streams of one store. Writes without a transaction share their commits. */
export class Appender {
  static of(engine: Engine, stream: StreamRef): Appender {
    const appender = appendersOf(engine).get(stream.number) ?? new Appender(engine, stream);
    appendersOf(engine).set(stream.number, appender);
    return appender;
  }

  /** The last write in line for each entity, so that a group has an entity once, and a locked one has one waiter. */
  private readonly lines = new Lines();
  private readonly commits = new SharedCommits<Pending, AppendRow>({
    together: (writes) => this.commitTogether(writes),
    alone: (write, blocked) => this.commitAlone(write, blocked),
  });

  private constructor(
    readonly engine: Engine,
    readonly stream: StreamRef,
  ) {}

  async append(request: Append, tx: CallerTransaction | undefined): Promise<WriteResult> {
    const { engine, stream } = this;
    const { entity, messages, expectedVersion } = request;
    if (tx) {
      engine.wakeups.wakeAfterCommit(tx, topics.events(stream));
      const [{ rows }] = await tx.run<[AppendRow]>([appendUnderLock(this, request)], { prepare: true });
      return toResult(request, rows[0] as AppendRow);
    }
    const deadline = performance.now() + 3 * engine.settings.queryTimeout;
    const write: Pending = { entity, messages, expectedVersion, deadline, blocked: false, lost: false };
    const commit = (): Promise<AppendRow> =>
      messages.length > 0 ? this.commits.run(write, bytesOf(messages)) : this.commitAlone(write, false);
    return toResult(request, await this.lines.run(entity, commit));
  }

  private async commitTogether(writes: Pending[]): Promise<(AppendRow | typeof ALONE)[]> {
    const { db, wakeups } = this.engine;
    let rows: GroupRow[];
    try {
      rows = await db.query<GroupRow>(appendTogether(this.stream, writes), NO_WAIT);
    } catch (error) {
      if (!hasCode(error, 'CONNECTION_LOST')) throw error;
      for (const write of writes) write.lost = true;
      return writes.map(() => ALONE);
    }
    if (rows.some(({ outcome }) => outcome === 'written')) wakeups.wake(topics.events(this.stream));
    return writes.map((write, index) => {
      const row = rows[index] as GroupRow;
      write.blocked = row.outcome === 'locked';
      return row.outcome === 'written' ? row : ALONE;
    });
  }

  private async commitAlone(write: Pending, blocked: boolean): Promise<AppendRow> {
    const { db, wakeups, settings } = this.engine;
    const { entity, messages } = write;
    const extra = bytesOf(messages) / BYTES_PER_MILLISECOND;
    const options: RunOptions = {
      timeout: extra > 1000 ? settings.queryTimeout + extra : undefined,
      lockWait: Math.max(0, write.deadline - performance.now()),
      blocked: blocked || write.blocked,
    };
    try {
      let [row] = (await db.query<AppendRow>(appendUnderLock(this, write), options)) as [AppendRow];
      if (write.lost && row.outcome !== 'written') row = (await this.findWritten(write)) ?? row;
      if (row.outcome === 'written') wakeups.wake(topics.events(this.stream));
      return row;
    } catch (cause) {
      const ids = messages.map(({ id }) => id);
      if (write.lost) throw new WriteOutcomeUnknownError(entity, ids, { cause });
      if (!hasCode(cause, 'CONNECTION_LOST')) throw metLock(cause) ? entityLocked(entity, cause) : cause;
      // The ids are the same, so a repeat cannot store the messages twice.
      write.lost = true;
      return this.commitAlone(write, false);
    }
  }

  /** What a write whose answer was lost has stored, if it did. */
  private async findWritten({ entity, messages }: Append): Promise<AppendRow | undefined> {
    const [row] = await readRows<AppendRow>(
      this.engine,
      undefined,
      sql`
        SELECT 'written' AS outcome, max(version) AS head, max(seq) AS head_seq FROM ${this.stream.table}
        WHERE id = ANY (${messages.map(({ id }) => id)}::text[]) AND (key = ${entity}) IS TRUE
        HAVING count(version) = ${messages.length}::integer AND count(*) > 0`,
    );
    return row;
  }
}

const writtenTo = new WeakMap<WriteResult, string>();

/** Lets `waitFor` tell a write to its own store from a write to another. */
export function markWrite<Result extends WriteResult>(result: Result, store: string): Result {
  writtenTo.set(result, store);
  return result;
}

/** The store that a result came from, unless it is a copy. */
export function storeOfWrite(result: WriteResult): string | undefined {
  return writtenTo.get(result);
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
