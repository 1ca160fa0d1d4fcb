import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import type { Box } from '../faults/support.js';
import { range } from '../support/harness.js';
import type { Core } from './release.js';

const KEYS = 4;
const READERS = ['plain', 'ordered', 'view'];

/** One app, as instances of either version. Each publishes all the time, and its handlers write to a ledger. */
export async function deployment(box: Box) {
  const ledger = `${box.schema}.ledger`;
  await box.query(
    `CREATE SCHEMA ${box.schema}; CREATE TABLE ${ledger} (id serial, reader text, key text, n integer, instance text)`,
  );
  /** How many have been sent for each key, and written to each entity stream. They are numbered from 0. */
  const sent = { events: new Map<string, number>(), messages: new Map<string, number>() };
  const failed = new Set<string>();
  const rows = () => box.query(`SELECT * FROM ${ledger} ORDER BY id`);
  const total = (counts: Map<string, number>) => [...counts.values()].reduce((sum, count) => sum + count, 0);

  async function start(core: Core, name: string, { migrate = true } = {}) {
    const q = await core.KanthorQ.connect({
      ...box.options,
      migrate,
      pollInterval: 100,
      cleanUpInterval: 1000,
      shutdownTimeout: 20_000,
    });
    const pool = new pg.Pool({ connectionString: box.options.connection, max: 6 });
    async function transaction(work: (tx: pg.PoolClient) => Promise<unknown>) {
      const tx = await pool.connect();
      try {
        await tx.query('BEGIN');
        await work(tx);
        await tx.query('COMMIT');
      } catch (error) {
        await tx.query('ROLLBACK');
        throw error;
      } finally {
        tx.release();
      }
    }
    const record = (
      reader: string,
      { key, n }: any,
      ack: (options: { tx: pg.PoolClient }) => Promise<unknown>,
    ) =>
      transaction(async (tx) => {
        await tx.query(`INSERT INTO ${ledger} (reader, key, n, instance) VALUES ($1, $2, $3, $4)`, [
          reader,
          key,
          n,
          name,
        ]);
        // So that one version retries what the other has failed.
        if (reader !== 'view' && n % 13 === 5 && failed.size < failed.add(`${reader} ${key} ${n}`).size)
          throw new Error('Once.');
        await ack({ tx });
      });

    for (const consumer of ['plain', 'ordered']) {
      const options = {
        consumer,
        subjects: 'job.>',
        ordered: consumer === 'ordered' || undefined,
        backoff: 20,
        concurrency: 4,
      };
      await q.subscribe(options, ({ event, ack }) => record(consumer, event.body, ack));
    }
    const store = await q.store('orders');
    const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'], partitions: 4 });
    const handlers = new core.MessageHandlerRegister().on('note', ({ storedMessage, ack }) =>
      record('view', storedMessage.message.data, ack),
    );
    await (await merged.subscription({ name: 'view', handlers })).start();

    const ending = new AbortController();
    const publishing = (async () => {
      for (let round = 0; !ending.signal.aborted; round++) {
        const key = `${name}-${round % KEYS}`;
        const [first, version] = [sent.events.get(key) ?? 0, sent.messages.get(key) ?? 0];
        const batch = range(1 + (round % 3)).map((n) => ({
          subject: 'job.x',
          key,
          body: { key, n: first + n },
        }));
        const write = async (tx?: pg.PoolClient) => {
          await q.publisher().send(batch, { tx });
          await store.write(
            key,
            { type: 'note', data: { key, n: version } },
            { tx, expectedVersion: version },
          );
        };
        await (round % 5 < 2 ? write() : transaction(write));
        sent.events.set(key, first + batch.length);
        sent.messages.set(key, version + 1);
        await sleep(40);
      }
    })();
    const stopPublishing = () => (ending.abort(), publishing);
    let stopped: Promise<void> | undefined;
    const stop = () => (stopped ??= stopPublishing().finally(() => q.close().then(() => pool.end())));
    onTestFinished(stop);
    return { name, q, stopPublishing, stop };
  }

  /** Waits until each of these has published, consumed and projected more, and has had its new events handled. */
  async function allWork(...instances: { name: string }[]) {
    const before = new Map(sent.messages);
    const seen = (await rows()).length;
    const idle = async () => {
      const since = (await rows()).slice(seen);
      return instances.flatMap(({ name }) => [
        ...READERS.filter(
          (reader) => !since.some((row) => row.reader === reader && row.instance === name),
        ).map((reader) => `${name}: ${reader}`),
        ...(since.some(
          ({ reader, key, n }) => reader === 'view' && key === `${name}-0` && n > (before.get(key) ?? 0) + 3,
        )
          ? []
          : [`${name}: publishing`]),
      ]);
    };
    await expect.poll(idle).toEqual([]);
  }

  /** Call when nothing publishes any more. */
  async function expectEachOnceInOrder() {
    await expect
      .poll(() => box.count('ledger'))
      .toBeGreaterThanOrEqual(2 * total(sent.events) + total(sent.messages));
    const all = await rows();
    for (const reader of READERS) {
      for (const [key, count] of reader === 'view' ? sent.messages : sent.events) {
        const handled = all.filter((row) => row.reader === reader && row.key === key).map(({ n }) => n);
        expect(
          reader === 'plain' ? handled.toSorted((a, b) => a - b) : handled,
          `${reader} of ${key}`,
        ).toEqual(range(count));
      }
    }
    expect(box.logs.filter((line) => !line.startsWith('log') && !line.includes('Once.'))).toEqual([]);
  }

  return { start, allWork, expectEachOnceInOrder };
}
