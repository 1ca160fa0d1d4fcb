import { type Sql, sql } from '../../database/sql.js';
import { aKey } from '../../events/event.js';
import type { Engine } from '../../runtime/engine.js';
import { deferred, type Deferred } from '../../support/async.js';
import { KanthorQError } from '../../support/errors.js';
import { Loop } from '../../support/loop.js';
import { perOwner } from '../../support/per-owner.js';
import { check, checkOptions, milliseconds, type Rule, withMethods } from '../../support/rules.js';
import { quote } from '../../support/text.js';
import { closedError, hasCode } from '../../database/connections/failures.js';
import { storeOfWrite, type WriteResult } from '../messages/append.js';
import { aVersion } from '../messages/message-reader.js';
import type { Positions } from './positions.js';

export interface WaitForWriteOptions {
  /** Default 30,000. After it, the call rejects with WAIT_TIMEOUT. */
  timeout?: number;
  signal?: AbortSignal;
}

/** For so long after a waiter has made itself known, those who move positions tell other processes. */
export const AWAITED_FOR = 15_000;

const aWriteResult: Rule = {
  expected: 'what a write returned: { stream, version, globalPosition }',
  test(value) {
    const { stream, version, globalPosition } = Object(value) as WriteResult;
    return aKey.test(stream) && aVersion.test(version) && aVersion.test(globalPosition);
  },
};

interface Waiter extends Deferred<void> {
  write: WriteResult;
}

const waitersOf = perOwner((_: Engine) => new Map<number, Waiters>());

export async function waitForWrite(
  locate: () => Promise<Positions>,
  name: string,
  write: WriteResult,
  options: WaitForWriteOptions,
): Promise<void> {
  check('The first argument of waitFor', write, aWriteResult);
  checkOptions('waitFor', options, {
    timeout: milliseconds(0),
    signal: { ...withMethods('throwIfAborted', 'addEventListener'), expected: 'an AbortSignal' },
  });
  const { timeout = 30_000, signal } = options;
  signal?.throwIfAborted();
  const waiter: Waiter = { ...deferred(), write };
  const timer = setTimeout(() => waiter.reject(timedOut(name, write, timeout)), timeout);
  const abort = (): void => waiter.reject(signal?.reason);
  signal?.addEventListener('abort', abort);
  locate().then((positions) => enrol(positions, waiter), waiter.reject);
  try {
    await waiter.promise;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}

function enrol(positions: Positions, waiter: Waiter): void {
  const { engine, number, partitions } = positions;
  const { write } = waiter;
  const store = storeOfWrite(write) ?? partitions.stream.name;
  if (write.version === 0 || store !== partitions.stream.name) return waiter.resolve();
  if (engine.closing) return waiter.reject(closedError());
  const all = waitersOf(engine);
  const waiters = all.get(number) ?? new Waiters(positions, () => all.delete(number));
  all.set(number, waiters);
  waiters.add(waiter);
}

/** All who wait for one subscription in this process. One statement asks for them all. */
class Waiters {
  private readonly waiting = new Set<Waiter>();
  private readonly loop: Loop;
  private readonly cleanups: (() => void)[];
  private announcedAt = -Infinity;

  constructor(
    private readonly positions: Positions,
    onEmpty: () => void,
  ) {
    const { engine, name, topic, movedTopic, partitions } = positions;
    this.loop = new Loop(`Waiting for the subscription ${quote(name)}`, engine.logger, () => this.look());
    const claimsChanged = (): void => {
      // Whoever holds the partition now may not have heard of us.
      this.announcedAt = -Infinity;
      this.loop.wake();
    };
    this.cleanups = [
      onEmpty,
      () => void this.loop.stop(),
      engine.wakeups.on(movedTopic, () => this.loop.wake()),
      engine.wakeups.on(partitions.topic, () => this.loop.wake()),
      engine.wakeups.on(topic, claimsChanged),
    ];
  }

  add(waiter: Waiter): void {
    const leave = (): void => {
      this.waiting.delete(waiter);
      if (this.waiting.size === 0) for (const cleanup of this.cleanups.splice(0)) cleanup();
    };
    this.waiting.add(waiter);
    waiter.promise.then(leave, leave);
    this.loop.start();
    this.loop.wake();
  }

  private async look(): Promise<number> {
    const { engine, partitions, exists, awaitedTopic } = this.positions;
    const asked = [...this.waiting];
    try {
      // A write that is visible to the first statement has a position in the log by the third.
      const [
        seen,
        {
          rows: [state],
        },
        behind,
      ] = await engine.db.transaction<
        [{ covered: boolean; visible: boolean }, { exists: boolean; more: boolean }, { nth: number }]
      >([this.find(asked), sql`SELECT ${exists}, ${partitions.log.sequence} AS more`], {
        repeatable: true,
        after: this.stillAhead(asked),
      });
      if (!state?.exists) throw this.positions.notFound();
      if (state.more) return 0;
      const ahead = new Set(behind.rows.map(({ nth }) => nth));
      for (const [index, { covered, visible }] of seen.rows.entries())
        if (!covered || (visible && !ahead.has(index + 1))) asked[index]?.resolve();
      const unfinished = seen.rows.some(
        ({ covered, visible }, index) => covered && (!visible || ahead.has(index + 1)),
      );
      if (unfinished && performance.now() - this.announcedAt > AWAITED_FOR / 3) {
        this.announcedAt = performance.now();
        engine.wakeups.wake(awaitedTopic);
      }
    } catch (error) {
      if (hasCode(error, 'CONNECTION_LOST', 'CONNECTION_FAILED')) throw error;
      for (const waiter of asked) waiter.reject(error);
    }
    // For when notifications do not arrive, or the partition is held by a release that sends none.
    return Math.min(engine.settings.pollInterval, AWAITED_FOR / 2);
  }

  /** A row for each waiter. A write whose place another message has taken was made to another store. */
  private find(waiters: Waiter[]): Sql {
    const { partitions } = this.positions;
    return sql`
      SELECT found IS TRUE AS visible, ${partitions.covers(sql`entity`)} AND found IS NOT FALSE AS covered
      FROM ${writesOf(waiters)}, LATERAL (SELECT (
        SELECT (key = entity AND version = last_version) IS TRUE FROM ${partitions.stream.table} WHERE seq = last_seq) AS found) stored
      ORDER BY nth`;
  }

  /** The writes that are in no partition yet, or at or beyond the subscription's position in one. */
  private stillAhead(waiters: Waiter[]): Sql {
    const { engine, partitions, current } = this.positions;
    // A partitioner may have spread one write over several partitions.
    const firstVersion = sql`(
      SELECT CASE WHEN has_partitioner THEN 1 ELSE last_version END
      FROM ${engine.tables.named('kanthorq_aggregated_streams')} WHERE number = ${partitions.number})`;
    return sql`
      WITH current AS MATERIALIZED (${current})
      SELECT nth FROM ${writesOf(waiters)}, LATERAL (
        SELECT ARRAY(
          SELECT seq FROM ${partitions.stream.table}
          WHERE key = entity AND version >= ${firstVersion} AND version <= last_version) AS wanted
        OFFSET 0) history
      WHERE ${partitions.awaitsPartition(sql`last_seq`)}
        OR EXISTS (SELECT FROM current WHERE ${partitions.holdsAny(sql`current.partition`, sql`current.position`, sql`wanted`)})`;
  }
}

function writesOf(waiters: Waiter[]): Sql {
  const writes = waiters.map(({ write }) => write);
  return sql`
    unnest(
      ${writes.map(({ stream }) => stream)}::text[], ${writes.map(({ version }) => version)}::bigint[],
      ${writes.map(({ globalPosition }) => globalPosition)}::bigint[]
    ) WITH ORDINALITY write (entity, last_version, last_seq, nth)`;
}

function timedOut(name: string, { stream, version }: WriteResult, timeout: number): KanthorQError {
  return new KanthorQError(
    'WAIT_TIMEOUT',
    `The subscription ${quote(name)} has not handled version ${version} of ${quote(stream)} within ${timeout} ms. ` +
      "Check that the write's transaction has committed before you wait, and look at stats() for a stuck partition.",
  );
}
