import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, range, setUp, stateOf } from '../../../../test/support/harness.js';
import { sql } from '../database/sql.js';
import { engineOf } from '../kanthorq.js';

const withIds = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id }));

test('ageing asks more consumers than fit one transaction, and keeps what any of them needs', async () => {
  const { box, q, publisher } = await setUp();
  await q.stream().setRetention({ maxAge: 0 });
  const names = range(45).map((n) => `c${String(n).padStart(2, '0')}`);
  for (const consumer of names) await collect(q, { consumer, autoStart: false });
  await publisher.send(withIds('for-first', 'for-small', 'for-large', 'done'));
  await q.stats();
  await box.query(`UPDATE ${box.schema}.kanthorq_consumer_registry SET position = 4`);
  const add = (name: string, rows: string) => `
    INSERT INTO ${box.schema}.kanthorq_consumer_${name}
      (event_id, seq, state, subject, schedule_at, finalized_at, attempt_count, created_at, updated_at, position, size)
    SELECT *, repeat('x', 250), 0, 9e15, 1, 0, 0, 0, 0 FROM (${rows}) task;`;
  await box.query(
    [
      ...names.slice(0, -1).map((name) => add(name, `VALUES ('done', 4, 101)`)),
      add('c00', `VALUES ('for-first', 1, -102)`),
      add('c42', `VALUES ('for-small', 2, -102)`),
      add('c43', `VALUES ('for-large', 3, -102)`),
      add('c43', `SELECT n::text, -n, 101 FROM generate_series(1, 2000) n`),
    ].join(''),
  );
  expect(await q.cleanUp()).toEqual({ events: 1, tasks: 0 });
  expect(await q.stream().getEvent('done')).toBeUndefined();
  expect((await q.stats()).streams[0]!.heldBy).toEqual(
    ['c00', 'c42', 'c43'].map((consumer) => ({ consumer, reasons: ['discarded'] })),
  );
  expect(box.logs).toEqual([]);
});

test.each([
  ['locked', 'LOCK TABLE', 1],
  ['missing', 'DROP TABLE', 2],
])('a %s table stops neither the stats nor the retention of the others', async (reason, command, events) => {
  const { box, q } = await setUp();
  const consumers = { bad: 'default', neighbour: 'default', other: 'other' };
  const subscribers = [];
  for (const [consumer, stream] of Object.entries(consumers)) {
    await q.stream(stream).setRetention({ maxAge: 0 });
    subscribers.push((await collect(q, { consumer, stream, keepCompleted: 0 })).subscriber);
  }
  for (const stream of ['default', 'other']) await q.publisher(stream).send(withIds('e'));
  await q.drain();
  await Promise.all(subscribers.map((subscriber) => subscriber.stop()));
  await box.query(`
    INSERT INTO ${box.schema}.kanthorq_consumer_neighbour
      (event_id, seq, state, subject, schedule_at, finalized_at, attempt_count, created_at, updated_at, position, size)
    VALUES ('old', 0, 101, 'a', 0, 0, 1, 0, 0, 0, 0)`);
  const dba = await box.begin();
  await dba.query(`${command} ${box.schema}.kanthorq_consumer_bad`);
  if (reason === 'missing') await dba.query('COMMIT');

  const stats = await q.stats();
  expect(stats.consumers.map(({ unreadable }) => unreadable)).toEqual([reason, null, null]);
  expect(stats.consumers[1]!.tasks.completed).toBeGreaterThan(0);
  expect(stats.streams[0]!.heldBy).toEqual(
    reason === 'locked' ? [{ consumer: 'bad', reasons: ['unreadable'] }] : [],
  );
  expect(await q.cleanUp()).toMatchObject({ events });
  expect(await box.count('kanthorq_consumer_neighbour')).toBe(0);
  await q.cleanUp();
  expect(box.logs).toEqual([expect.stringContaining(`"bad", whose table is ${reason}`)]);
});

test('stats and clean-up prepare no statement about a consumer', async () => {
  const { box, q, publisher } = await setUp();
  await q.stream().setRetention({ maxAge: 0 });
  await collect(q, {}, () => Promise.reject(new DiscardError()));
  await publisher.send(withIds('e'));
  await stateOf(q, 'e').toBe(TaskState.Discarded);
  const watcher = await box.connect({ connection: { connectionString: box.options.connection, max: 3 } });
  // A connection prepares only what it sees again.
  for (let round = 0; round < 4; round++) await watcher.stats().then(() => watcher.cleanUp());
  const { db } = engineOf(watcher);
  const prepared = await Promise.all(
    range(3).map(() =>
      db.read<{ statement: string }>(sql`SELECT statement FROM pg_prepared_statements, pg_sleep(0.02)`, {
        share: 'urgent',
      }),
    ),
  );
  expect(prepared.flat().length).toBeGreaterThan(0);
  expect(prepared.flat().filter(({ statement }) => statement.includes('consumer_worker'))).toEqual([]);
});
