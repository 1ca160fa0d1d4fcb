import type { Database } from '../../database/connections/database.js';
import { raw, type Sql, sql } from '../../database/sql.js';
import { isPromiseLike, Semaphore } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { toFailure } from '../../support/failure.js';
import { wholeNumber } from '../../support/rules.js';
import { messageOf, quote } from '../../support/text.js';
import type { StoreRef } from '../messages/store-ref.js';
import { type MessageRow, pageOf, toStoredMessage } from '../messages/stored-message.js';
import { registryLock } from './control.js';
import { aggregatedStreamNotFound } from './failures.js';
import type { AggregatedStreamOptions } from './options.js';
import type { Partitions } from './partitions.js';

/** How far an aggregated stream has got. */
export interface Progress {
  cursor: number;
  /** The head of the commit log. */
  head: number;
  /** How many messages each partition has. */
  heads: Map<number, number>;
  /** Why it cannot get further: the partitioner fails on the next message, or it has been deleted. */
  error?: Error;
}

/** How many positions of the log one step takes. */
const WIDTH = 10_000;
const PARTITIONER_WIDTH = 2000;
const LONGEST_PAUSE = 60_000;
const BACKGROUND = { share: 'background', repeatable: true } as const;

/** The first four bytes of the SHA-256 of the name in UTF-8, as an unsigned big-endian number. It must never change. */
const HASH = raw(`('x' || encode(substr(sha256(convert_to(key, 'UTF8')), 1, 4), 'hex'))::bit(32)::bigint`);

/** Moves messages from the commit log into partitions. Whoever reads them runs it first, in any process. */
export class Projector<M = unknown> {
  /** While the partitioner is stuck, background work leaves it alone until then, by `performance.now()`. */
  retryAt = 0;
  private failures = 0;
  private readonly turn = new Semaphore(1);

  constructor(
    readonly store: StoreRef<M>,
    readonly partitions: Partitions,
    readonly options: AggregatedStreamOptions<M>,
  ) {}

  get registryLock(): Sql {
    return registryLock(this.store.engine, this.store.stream, this.options.name);
  }

  /** Takes one bounded step. */
  advance(): Promise<Progress> {
    const { name, partitioner, partitions = 1 } = this.options;
    return this.turn.run(async () => {
      const progress = await (partitioner
        ? this.advanceByPartitioner()
        : advanceByHash(this.store.engine.db, this.partitions, partitions));
      this.failures = progress?.error ? this.failures + 1 : 0;
      this.retryAt = this.failures && performance.now() + Math.min(125 * 2 ** this.failures, LONGEST_PAUSE);
      return progress ?? { cursor: 0, head: 0, heads: new Map(), error: aggregatedStreamNotFound(name) };
    });
  }

  /** Takes in all that has committed by now, or as much as the partitioner lets it. */
  async catchUp(): Promise<Progress> {
    const target = await this.partitions.log.catchUp(this.store.engine.db, BACKGROUND);
    for (;;) {
      const progress = await this.advance();
      if (progress.error || progress.cursor >= target) return progress;
    }
  }

  /** The heads of the partitions, with all that has committed by now. */
  async heads(): Promise<Map<number, number>> {
    const { heads, error } = await this.catchUp();
    if (error) throw error;
    return heads;
  }

  /** What the app's partitioner says of a message. */
  async partitionOf(row: MessageRow): Promise<number> {
    const { name, partitioner, partitions } = this.options;
    const rule = wholeNumber(0, partitions && partitions - 1);
    const failure = (problem: string, cause?: unknown): KanthorQError =>
      new KanthorQError(
        'PARTITIONER_FAILED',
        `The partitioner of ${quote(name)} must return ${rule.expected}, but for version ${row.version} of ${quote(row.key)} ` +
          `it ${problem}. The aggregated stream waits at that message until the partitioner is fixed, or its skip() is called.`,
        { cause },
      );
    let partition: unknown;
    try {
      partition = partitioner?.(await toStoredMessage(this.store, row));
    } catch (cause) {
      throw failure(`failed (${messageOf(cause)})`, cause);
    }
    if (rule.test(partition)) return partition as number;
    if (isPromiseLike(partition)) partition.then(undefined, () => {});
    throw failure(`returned ${quote(partition)}`);
  }

  /** The partitioner runs with no lock held, and its answers are written only if the cursor has not moved meanwhile. */
  private async advanceByPartitioner(): Promise<Progress | undefined> {
    const { partitions } = this;
    const { db, settings } = this.store.engine;
    // There is no use in reading a whole page to fail at its first message again.
    const width = this.failures > 0 ? 1 : PARTITIONER_WIDTH;
    const [, { rows: steps }] = await db.transaction<
      [unknown, { cursor: number | null; after: number; through: number }]
    >([sequenceIfCaughtUp(partitions, PARTITIONER_WIDTH), nextStep(partitions, width)], BACKGROUND);
    const { cursor = 0, after = 0, through: end = 0 } = steps[0] ?? {};
    if (cursor === null || end <= cursor) return write(db, partitions, []);
    const candidates = partitions.candidates(sql`${after}::bigint`, sql`${end}::bigint`);
    const rows = await db.query<MessageRow>(
      pageOf(sql`SELECT *, position AS place FROM (${candidates}) event`, settings.limits.pullBytes),
      BACKGROUND,
    );
    // The page may have been cut short, so only an empty one shows that the rest holds nothing.
    let through = rows.at(-1)?.place ?? end;
    let error: Error | undefined;
    const noted: Sql[] = [];
    const chosen: number[] = [];
    for (const row of rows) {
      try {
        chosen.push(await this.partitionOf(row));
      } catch (failure) {
        error = failure as Error;
        through = row.place - 1;
        noted.push(partitions.noteFailure(row.place, { ...toFailure(error), messageId: row.id }));
        break;
      }
    }
    const taken = rows.slice(0, chosen.length);
    const progress = await write(db, partitions, [
      partitions.extend(sql`
        step AS MATERIALIZED (
          SELECT ${cursor}::bigint AS cursor, ${through}::bigint AS through WHERE ${partitions.cursor} = ${cursor}::bigint
        ), assigned AS (
          SELECT entry.* FROM step, unnest(
            ${chosen}::integer[], ${taken.map((row) => row.place)}::bigint[], ${taken.map((row) => row.seq)}::bigint[],
            ${taken.map((row) => row.happened_at ?? row.created_at)}::bigint[]) entry (partition, position, seq, time)
        )`),
      ...noted,
    ]);
    return !progress || progress.cursor > through ? progress : { ...progress, error };
  }
}

/** One step of an aggregated stream without a partitioner. It gives undefined if that has been deleted. */
export function advanceByHash(
  db: Database,
  partitions: Partitions,
  count: number,
): Promise<Progress | undefined> {
  return write(db, partitions, [
    sequenceIfCaughtUp(partitions, WIDTH),
    partitions.extend(sql`
      step AS MATERIALIZED (${nextStep(partitions, WIDTH)}), assigned AS (
        SELECT ${count === 1 ? raw(0) : sql`(${HASH} % ${raw(count)})::integer`} AS partition,
          position, seq, coalesce(happened_at, created_at) AS time
        FROM step, LATERAL (${partitions.candidates(sql`step.after`, sql`step.through`)}) event
      )`),
  ]);
}

function nextStep({ cursor, log }: Partitions, width: number): Sql {
  return sql`
    SELECT cursor, span.* FROM (SELECT ${cursor} AS cursor OFFSET 0) current,
      LATERAL (${log.span(sql`current.cursor`, width)}) span`;
}

/** A reader with a backlog does not queue for the stream's lock. */
function sequenceIfCaughtUp({ cursor, log }: Partitions, width: number): Sql {
  return sql`SELECT CASE WHEN ${cursor} + ${raw(width)} >= ${log.head} THEN ${log.sequence} END`;
}

async function write(db: Database, partitions: Partitions, statements: Sql[]): Promise<Progress | undefined> {
  const progress = sql`
    SELECT ${partitions.cursor} AS cursor, ${partitions.log.head} AS head, to_json(ARRAY(
      SELECT json_build_array(partition, ${partitions.head(sql`listed.partition`)}) FROM (${partitions.all}) listed
      ORDER BY partition)) AS heads`;
  const results =
    statements.length > 0
      ? await db.transaction([partitions.lock, ...statements], { ...BACKGROUND, after: progress })
      : await db.transaction([progress], BACKGROUND);
  const row = results.at(-1)?.rows[0] as {
    cursor: number | null;
    head: number;
    heads: [number, number][];
  };
  const { cursor, head, heads } = row;
  return cursor === null ? undefined : { cursor, head, heads: new Map(heads) };
}
