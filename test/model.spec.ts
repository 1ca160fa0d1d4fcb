// Random operations against a model of what must be true at the end. A failure names its seed.
import { createHash } from 'node:crypto';
import { type Message, TaskState } from 'nestjs-kanthorq/core';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { aborted, databaseUrl, range, sandbox } from './support/harness.js';

const CONSUMERS = ['ordered', 'plain'];
const STEPS = 120;

/** A number from 0 to below `limit` that depends on nothing but its arguments. */
function roll(limit: number, ...inputs: unknown[]) {
  return createHash('sha256').update(JSON.stringify(inputs)).digest().readUInt32BE() % limit;
}

interface Sent {
  id: string;
  key: string;
  sentAt: number;
  committedAt?: number;
}

test.each([1, 2, 3])('the promises and the order of each key hold for seed %i', async (seed) => {
  const box = sandbox();
  const q = await box.connect();
  const pool = new pg.Pool({ connectionString: databaseUrl, max: 4 });
  onTestFinished(() => pool.end());
  await box.query(`CREATE TABLE ${box.schema}.effects (n serial, consumer text, round int, id text)`);

  const sent: Sent[] = [];
  const delivered = new Set<string>();
  const rounds: Record<string, number> = { ordered: 0, plain: 0 };
  const committing = new Set<Promise<unknown>>();
  let replaying: Promise<unknown> | undefined;
  let calm = false;
  let clock = 0;

  async function applyEffect(consumer: string, { event, ack }: Message, commit: boolean) {
    const tx = await pool.connect();
    try {
      await tx.query('BEGIN');
      await tx.query(`INSERT INTO ${box.schema}.effects VALUES (DEFAULT, $1, $2, $3)`, [
        consumer,
        rounds[consumer],
        event.id,
      ]);
      await ack({ tx });
      await tx.query(commit ? 'COMMIT' : 'ROLLBACK');
    } catch (error) {
      await tx.query('ROLLBACK');
      throw error;
    } finally {
      tx.release();
    }
  }

  async function handle(consumer: string, message: Message) {
    delivered.add(message.event.id);
    const fate = calm ? 99 : roll(100, seed, consumer, message.event.id, message.task.attemptCount);
    if (fate < 2) return aborted(message.signal);
    if (fate < 17) throw new Error('planned');
    if (fate < 22) return message.snooze(5);
    // No transaction spans a replay, so that each effect belongs to one round.
    while (replaying) await replaying;
    const work = applyEffect(consumer, message, fate >= 30);
    committing.add(work);
    return work.finally(() => committing.delete(work));
  }

  async function startWorker() {
    const worker = await box.connect({ shutdownTimeout: 20, logger: false });
    for (const consumer of CONSUMERS) {
      const limits = { attemptMax: 2, backoff: 5, visibilityTimeout: 1001, concurrency: 3, batchSize: 7 };
      await worker.subscribe(
        { consumer, subjects: 'a', ordered: consumer === 'ordered', ...limits },
        (message) => handle(consumer, message),
      );
    }
    return worker;
  }

  async function send(step: number, tx?: pg.Client) {
    const events = range(1 + roll(4, seed, step, 'count')).map((n): Sent => {
      // Ids that say nothing about order.
      return {
        id: `${roll(1000, seed, step, n)}-${step}-${n}`,
        key: `k${roll(6, seed, step, n, 'key')}`,
        sentAt: ++clock,
      };
    });
    sent.push(...events);
    await q.publisher().send(
      events.map(({ id, key }) => ({ id, key, subject: 'a', body: 0 })),
      { tx },
    );
    return events;
  }

  function commit(events: Sent[]) {
    for (const event of events) event.committedAt = ++clock;
  }

  const workers = [await startWorker(), await startWorker(), await startWorker()];
  const open: { tx: pg.Client; events: Sent[] }[] = [];
  for (const step of range(STEPS)) {
    const choice = roll(100, seed, step);
    const consumer = CONSUMERS[roll(2, seed, step, 'consumer')]!;
    if (choice < 40) {
      commit(await send(step));
    } else if (choice < 60 && open.length < 4) {
      const tx = await box.begin();
      open.push({ tx, events: await send(step, tx) });
    } else if (choice < 82 && open.length > 0) {
      const { tx, events } = open.splice(roll(open.length, seed, step, 'which'), 1)[0]!;
      await tx.query(choice < 75 ? 'COMMIT' : 'ROLLBACK');
      if (choice < 75) commit(events);
      await tx.end();
    } else if (choice < 93) {
      await q.tasks(consumer).cancel(
        sent
          .slice(-8)
          .filter((_, n) => roll(3, seed, step, n) === 0)
          .map(({ id }) => id),
      );
    } else if (choice < 96) {
      replaying = Promise.allSettled(committing).then(async () => {
        await q.consumer(consumer).replay({ from: 'beginning' });
        rounds[consumer]!++;
        replaying = undefined;
      });
      await replaying;
    } else {
      await workers.shift()!.close();
      workers.push(await startWorker());
    }
  }
  for (const { tx } of open) await tx.query('ROLLBACK');

  const committed = sent.filter(({ committedAt }) => committedAt !== undefined);
  const ids = committed.map(({ id }) => id).toSorted();
  const settled = () =>
    expect
      .poll(
        async () =>
          (await q.stats()).consumers.map(
            ({ lag, tasks }) => lag + tasks.available + tasks.running + tasks.retryable,
          ),
        { timeout: 45_000 },
      )
      .toEqual([0, 0]);

  // Every task ends, and those that were given up on can be made to complete.
  await settled();
  const inOrder = (await q.tasks('ordered').list({ state: TaskState.Completed, limit: 10_000 })).map(
    ({ eventId }) => eventId,
  );
  calm = true;
  for (const consumer of CONSUMERS) await q.tasks(consumer).resume(ids);
  await settled();

  expect([...delivered].toSorted()).toEqual(ids);
  const positions = await box.query(
    `SELECT event_id, position::int FROM ${box.schema}.kanthorq_consumer_ordered`,
  );
  const position = new Map<string, number>(positions.map((row) => [row.event_id, row.position]));
  const overtaken = committed.filter((a) =>
    committed.some((b) => a.committedAt! < b.sentAt && position.get(a.id)! > position.get(b.id)!),
  );
  expect(overtaken).toEqual([]);

  const keyOf = new Map(sent.map(({ id, key }) => [id, key]));
  for (const consumer of CONSUMERS) {
    for (const round of range(rounds[consumer]! + 1)) {
      const rows = await box.query(
        `SELECT id FROM ${box.schema}.effects WHERE consumer = $1 AND round = $2 ORDER BY n`,
        [consumer, round],
      );
      const effects: string[] = rows.map(({ id }) => id);
      const last = round === rounds[consumer];
      expect(effects.toSorted()).toEqual(last ? ids : [...new Set(effects)].toSorted());
      if (consumer !== 'ordered') continue;
      // A resumed task goes to the back of its line.
      const kept = effects.filter((id) => !last || inOrder.includes(id));
      for (const key of new Set(keyOf.values())) {
        const seen = kept.filter((id) => keyOf.get(id) === key).map((id) => position.get(id)!);
        expect(seen).toEqual(seen.toSorted((a, b) => a - b));
      }
    }
  }
});
