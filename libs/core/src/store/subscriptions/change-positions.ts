import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from '../../database/sql.js';
import type { CallerTransaction } from '../../database/transactions/caller-transaction.js';
import { KanthorQError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import {
  notStuck,
  recordSkips,
  type SkipOptions,
  skippedColumns,
  type SkippedMessage,
} from '../partitions/failures.js';
import { advanceByHash } from '../partitions/projector.js';
import type { StartPoint } from './options.js';
import type { Positions } from './positions.js';
import type { RegisteredSubscription } from './registry.js';

/** How long a process without the partitioner waits for one that has it. */
const PARTITIONER_WAIT = 3000;

/** Each of these waits for open acks, for as long as a store's write waits for an entity. */
function patience({ engine }: Positions): { lockWait: number } {
  return { lockWait: 3 * engine.settings.queryTimeout };
}

export async function resetPositions(
  positions: Positions,
  start: StartPoint,
  tx: CallerTransaction | undefined,
): Promise<void> {
  const { db, wakeups } = positions.engine;
  const [, , found] = await db.transaction(
    [positions.lock, positions.addMissing, sql`SELECT ${positions.exists}`],
    { repeatable: true },
  );
  if (!found?.rows[0]?.exists) throw positions.notFound();
  if (tx) {
    wakeups.wakeAfterCommit(tx, positions.topic);
    await tx.run(positions.reset(start));
    return;
  }
  await db.transaction(positions.reset(start), patience(positions));
  wakeups.wake(positions.topic);
}

/** Sees to it that all that has committed by now is in the partitions, without the app's code. */
export async function awaitPartitioning({
  positions,
  hashedInto,
  name,
}: RegisteredSubscription): Promise<void> {
  const { engine, partitions } = positions;
  const target = await partitions.log.catchUp(engine.db);
  if (hashedInto !== undefined) {
    for (let cursor = 0; cursor < target;) {
      const progress = await advanceByHash(engine.db, partitions, hashedInto);
      if (!progress) throw positions.notFound();
      ({ cursor } = progress);
    }
    return;
  }
  const unpartitioned = sql`
    SELECT FROM (SELECT ${partitions.cursor} AS cursor OFFSET 0) reached,
      LATERAL (${partitions.candidates(sql`reached.cursor`, sql`${target}::bigint`)}) event LIMIT 1`;
  for (const deadline = performance.now() + PARTITIONER_WAIT; performance.now() < deadline; await sleep(50))
    if ((await engine.db.read(unpartitioned, { planning: 'cached' })).length === 0) return;
  throw new KanthorQError(
    'PARTITIONER_NEEDED',
    `${quote(name)} was not reset: some messages are in no partition yet, and this process does not have the ` +
      'partitioner. Reset it while the subscription runs and has caught up, or to the beginning.',
  );
}

/** Moves a stuck partition on by one message. That voids its claim, as a reset does. */
export async function skipMessage(
  positions: Positions,
  partition: number,
  options: SkipOptions,
): Promise<SkippedMessage> {
  const { engine, partitions, table, id } = positions;
  const { db, tables, wakeups } = engine;
  const [found, skipped] = await db.transaction<[{ exists: boolean }, SkippedMessage]>(
    [
      sql`SELECT ${positions.exists}`,
      sql`
        WITH stuck AS MATERIALIZED (
          SELECT ${id} AS subscription, partition, position, generation, error ->> 'message' AS reason, event.*
          FROM (${positions.current}) current JOIN ${partitions.stream.table} event ON event.id = error ->> 'messageId'
          WHERE partition = ${partition}::integer AND event.id = coalesce(${options.messageId}::text, event.id)
        ), moved AS (
          UPDATE ${table} stored
          SET position = stored.position + 1, generation = stored.generation + 1, revision = revision + 1, error = NULL
          FROM stuck WHERE subscription_number = ${id} AND stored.partition = stuck.partition
            AND stored.position = stuck.position AND stored.generation = stuck.generation
          RETURNING stuck.*
        )
        ${recordSkips(tables, 'operator', sql`SELECT * FROM moved`)} RETURNING ${skippedColumns}`,
    ],
    patience(positions),
  );
  if (!found.rows[0]?.exists) throw positions.notFound();
  if (!skipped.rows[0]) throw notStuck(`Partition ${partition} of ${quote(positions.name)}`, options);
  wakeups.wake(positions.topic);
  return skipped.rows[0];
}

export async function deleteSubscription(positions: Positions): Promise<void> {
  const { engine, lock, table, members, instances, skipped, id, topic } = positions;
  await engine.db.transaction(
    [
      lock,
      sql`DELETE FROM ${engine.tables.named('kanthorq_subscriptions')} WHERE number = ${id}`,
      ...[table, members, instances, skipped].map(
        (each) => sql`DELETE FROM ${each} WHERE subscription_number = ${id}`,
      ),
    ],
    // Those who claim partitions need `lock`, so it is not held for long while an ack is open.
    { repeatable: true, lockTimeout: 20, ...patience(positions) },
  );
  engine.wakeups.wake(topic);
}
