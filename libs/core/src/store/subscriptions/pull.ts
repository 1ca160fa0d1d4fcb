import { sql } from '../../database/sql.js';
import type { Runner } from '../../runtime/engine.js';
import { settlesWithin } from '../../support/async.js';
import { type MessageRow, type StoredMessage, toStoredMessage } from '../messages/stored-message.js';
import { claimPartitions } from './claim-partitions.js';
import { FINAL_WRITES, shutdownError, type SubscriptionParts } from './executor.js';
import { type Failure, FailurePolicy } from './failure-policy.js';
import type { PartitionClaim } from './partition-claim.js';
import type { Positions } from './positions.js';
import { Releases } from './releases.js';
import { DeliveredMessage, type SubscriptionMessage } from './subscription-message.js';

/** The partitions that have messages and no live owner. The longest waiting is first, so that none starves. */
async function waitingPartitions(positions: Positions): Promise<{ partition: number; head: number }[]> {
  const { engine, partitions } = positions;
  await Releases.of(engine).flush();
  // The first heartbeat also clears away workers that have died.
  await engine.worker.ensureAlive();
  const [found, waiting] = await engine.db.transaction<
    [{ exists: boolean }, { partition: number; head: number }]
  >(
    [
      sql`SELECT ${positions.exists}`,
      sql`
        SELECT partition, ${partitions.head(sql`current.partition`)} AS head
        FROM (${positions.current}) current, LATERAL (${partitions.entries(sql`current.partition`, sql`current.position`, sql`1`)}) next
        WHERE NOT owned ORDER BY next.seq`,
    ],
    { share: 'background', repeatable: true },
  );
  if (!found.rows[0]?.exists) throw positions.notFound();
  return waiting.rows;
}

/**
 * Up to `count` messages. A partition is held only while the loop is at its messages. What is stuck is thrown only
 * if there was nothing else to give, because an error would roll back a transaction that spans the loop.
 */
export async function* nextMessages<M>(
  parts: Omit<SubscriptionParts<M>, 'dispatcher'>,
  count: number,
): AsyncGenerator<SubscriptionMessage<M>, void> {
  const { projector, positions, declaration } = parts;
  let stuck: unknown = (await projector.catchUp()).error;
  const budget = { left: count };
  for (const { partition, head } of await waitingPartitions(positions)) {
    const [claim] = await claimPartitions(positions, declaration.id, 1, partition);
    if (!claim) continue;
    try {
      const failure = yield* messagesOf(parts, claim, head, budget);
      if (failure?.action === 'stop') throw failure.thrown;
      if (failure && claim.failures === 1) positions.engine.logger.error(failure.error.message);
      stuck ??= failure?.thrown;
    } finally {
      await claim.release();
    }
    if (budget.left === 0) return;
  }
  if (stuck && budget.left === count) throw stuck as Error;
}

/** Returns the failure, if the partition is stuck at a message that cannot be read. */
async function* messagesOf<M>(
  { projector: { store }, settings }: Omit<SubscriptionParts<M>, 'dispatcher'>,
  claim: PartitionClaim,
  head: number,
  budget: { left: number },
): AsyncGenerator<SubscriptionMessage<M>, Failure | undefined> {
  const policy = new FailurePolicy(settings, store.engine.logger);
  const read = async (row: MessageRow): Promise<StoredMessage<M> | { failure: Failure | undefined }> => {
    try {
      return await toStoredMessage(store, row);
    } catch (thrown) {
      return { failure: await policy.fail(claim, row, undefined, thrown) };
    }
  };
  while (budget.left > 0 && claim.next < head && !claim.ended) {
    const count = Math.min(budget.left, settings.batchSize, head - claim.next);
    for (const row of await claim.fetch(count, store.engine.settings.limits.pullBytes)) {
      await claim.ensureHeld();
      // A rollback has moved `next` back, if it is not at this row.
      if (claim.ended || claim.next !== row.place) break;
      const stored = row.id === null ? undefined : await read(row);
      if (stored && 'failure' in stored) {
        if (stored.failure) return stored.failure;
        continue;
      }
      if (stored) {
        budget.left--;
        const message = new DeliveredMessage(claim, row.place, stored);
        try {
          yield message;
        } finally {
          DeliveredMessage.finish(message);
        }
      }
      // One transaction may span the whole loop, so an open one is not waited for.
      if ((claim.acked && (await claim.confirmSoFar()).undone) || claim.next < row.place) break;
      claim.pass(row.place);
      if (settings.ackStrategy === 'single') await claim.flush();
    }
    await claim.flush();
  }
  return undefined;
}

/** One call of `runOnce`. It is a runner while it lasts, so that a shutdown waits for its handlers. */
export class SingleRun<M> implements Runner {
  readonly kind = 'subscription';
  readonly name: string;
  running = true;
  private readonly claims = new Set<PartitionClaim>();
  private readonly errors: unknown[] = [];
  private finished: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: SubscriptionParts<M>) {
    this.name = parts.settings.name;
  }

  /** A partition that fails does not keep the others from finishing. */
  async run(): Promise<void> {
    const { engine } = this.parts.positions;
    engine.addRunner(this);
    try {
      await (this.finished = this.handleAll());
    } finally {
      engine.runners.delete(this);
    }
    if (this.errors.length > 0) throw this.errors[0];
  }

  async stop(): Promise<void> {
    this.errors.push(shutdownError());
    this.running = false;
    if (await settlesWithin(this.finished, this.parts.positions.engine.settings.shutdownTimeout)) return;
    for (const claim of this.claims) claim.end(shutdownError());
    await settlesWithin(Promise.all([...this.claims].map((claim) => claim.release())), FINAL_WRITES);
  }

  async drain(): Promise<number> {
    await Promise.allSettled([this.finished]);
    return this.parts.dispatcher.started;
  }

  private async handleAll(): Promise<void> {
    const { projector, positions, settings, declaration } = this.parts;
    await declaration.renew();
    const { error } = await projector.catchUp();
    if (error) this.errors.push(error);
    const waiting = await waitingPartitions(positions);
    const work = async (): Promise<void> => {
      for (let next = waiting.shift(); next && this.running; next = waiting.shift()) {
        await this.handle(next.partition, next.head).catch((failure: unknown) => this.errors.push(failure));
      }
    };
    await Promise.all(waiting.slice(0, settings.concurrency).map(work));
  }

  private async handle(partition: number, head: number): Promise<void> {
    const [claim] = await claimPartitions(this.parts.positions, this.parts.declaration.id, 1, partition);
    if (!claim) return;
    this.claims.add(claim);
    try {
      while (this.running && claim.next < head && !claim.ended) {
        const failure = await this.parts.dispatcher.handleBatch(claim, head, () => this.running);
        if (failure?.action === 'stop') this.running = false;
        if (failure) throw failure.error;
      }
      if (claim.ended && !claim.declined) throw claim.ended;
    } finally {
      await claim.release();
      this.claims.delete(claim);
    }
  }
}
