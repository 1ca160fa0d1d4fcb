import { DiscardError, TaskState } from 'nestjs-kanthorq/core';
import { expect, onTestFinished, test } from 'vitest';
import { collect, databaseUrl, gate, range, sandbox, setUp } from '../../../../../test/support/harness.js';

const HOUR = 3_600_000;
const events = (count: number, subject = 'a') => range(count).map((body) => ({ subject, body }));

test.each([
  [{ attemptMax: 16 }, new Error('bad row')],
  [{ attemptMax: 1, ordered: true }, new Error('bad row')],
  [{ globalConcurrency: 50, backoff: HOUR }, new DiscardError()],
])('a poison event leaves its batch, and ends alone (%j)', async (options, error) => {
  const { q, publisher } = await setUp();
  await publisher.send(events(40).map((event) => ({ ...event, key: `k${event.body}` })));
  await q.subscribe(
    { consumer: 'worker', subjects: '>', batch: true, backoff: 0, ...options },
    (messages) => {
      if (messages.some(({ event }) => event.body === 17)) throw error;
    },
  );
  await q.drain();
  const count = async (state: TaskState) => (await q.tasks('worker').list({ state })).length;
  expect([await count(TaskState.Completed), await count(TaskState.Discarded)]).toEqual([39, 1]);
});

test('after one death tasks run side by side again, and after two, one at a time', async () => {
  const { box, q, publisher } = await setUp();
  const oblivious = { listenConnection: false as const, pollInterval: HOUR, workerTimeout: HOUR };
  await publisher.send(events(5));
  for (const _ of range(2)) {
    await (
      await collect(await box.connect(oblivious), { attemptMax: 0 }, () => new Promise(() => {}))
    ).reach(5);
    await box.query(`DELETE FROM ${box.schema}.kanthorq_workers`);
  }
  let [running, most] = [0, 0];
  await collect(q, { attemptMax: 0 }, async () => {
    most = Math.max(most, ++running);
    await box.query('SELECT pg_sleep(0.02)');
    running--;
  });
  await expect.poll(() => q.tasks('worker').list({ state: TaskState.Completed })).toHaveLength(5);
  expect(most).toBe(1);
});

test('a pull that runs out of time gets smaller', async () => {
  const { box, q, publisher } = await setUp({ queryTimeout: 1000 });
  const { subscriber, reach } = await collect(q, { autoStart: false, concurrency: 100 });
  await box.query(`
    CREATE FUNCTION ${box.schema}.slow() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_sleep(60) FROM inserted HAVING count(*) > 25; RETURN NULL; END';
    CREATE TRIGGER slow AFTER INSERT ON ${box.schema}.kanthorq_consumer_worker REFERENCING NEW TABLE AS inserted
      EXECUTE FUNCTION ${box.schema}.slow()`);
  await publisher.send(events(30));
  subscriber.start();
  await reach(30);
});

test('an event that cannot be fetched is discarded, and those claimed with it run', async () => {
  const name = `ascii_${Date.now()}`;
  const admin = sandbox();
  await admin.query(`CREATE DATABASE ${name} ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0`);
  onTestFinished(() => admin.query(`DROP DATABASE ${name}`).then(() => {}));
  const box = sandbox(Object.assign(new URL(databaseUrl), { pathname: name }).href);
  const q = await box.connect();
  const table = `${box.schema}.kanthorq_stream_default`;
  await box.query(`
    INSERT INTO ${table} (id, subject, body, key) VALUES ('before', 'a', '1', NULL), ('id' || chr(255), 'a', '2', NULL),
      ('stray key', 'a', '3', chr(255)), ('damaged', 'a', '4', NULL), ('after', 'a', '5', NULL);
    ALTER TABLE ${table} ALTER body SET STORAGE EXTERNAL;
    UPDATE ${table} SET body = convert_to(repeat('1', 10000), 'UTF8') WHERE id = 'damaged'`);
  const [{ toast }] = await box.query(
    `SELECT reltoastrelid::regclass::text AS toast FROM pg_class WHERE oid = '${table}'::regclass`,
  );
  // Damages the large body. PostgreSQL lets only an ordinary table be changed.
  const kind = (relkind: string) =>
    `UPDATE pg_class SET relkind = '${relkind}' WHERE oid = '${toast}'::regclass`;
  await box.query(`${kind('r')}; UPDATE ${toast} SET chunk_data = 'x' WHERE chunk_seq = 1; ${kind('t')}`);

  const seen = await collect(q, { deadLetter: 'dead', subjects: 'a' });
  await expect.poll(() => box.count('kanthorq_consumer_worker', 'finalized_at IS NOT NULL')).toBe(5);
  expect(seen.bodies().toSorted()).toEqual([1, 3, 5]);
  expect(await q.tasks('worker').list({ state: TaskState.Discarded })).toMatchObject(
    Array(2).fill({ errors: [{ message: expect.stringContaining('cannot be read') }] }),
  );
  expect(await box.count('kanthorq_stream_default', `subject = 'dead'`)).toBe(2);
});

test("a lock on one consumer's table stops no other's polling", async () => {
  const { box, q } = await setUp({ listenConnection: false, pollInterval: 20 });
  const [locked, free] = [await collect(q, { consumer: 'locked' }), await collect(q)];
  await q.drain();
  const holder = await box.begin();
  await holder.query(`LOCK TABLE ${box.schema}.kanthorq_consumer_locked`);
  for (const count of [1, 2]) {
    await box.query(`INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('a', '1')`);
    await free.reach(count);
  }
  await holder.query('ROLLBACK');
  await locked.reach(2);
});

test('polling alone finds what another process has resumed or left to retry', async () => {
  const { box, q, publisher } = await setUp({ listenConnection: false });
  const poller = await collect(await box.connect({ listenConnection: false, pollInterval: 20 }), {
    roles: ['retry'],
  });
  await collect(q, { roles: ['primary'], backoff: (_, error: any) => error.delay }, ({ event }) =>
    Promise.reject({ delay: event.body * HOUR }),
  );
  const ids = await publisher.send(events(2));
  await expect.poll(poller.bodies).toEqual([0]);
  await q.drain();
  await q.tasks('worker').runNow(ids[1]!);
  await expect.poll(poller.bodies).toEqual([0, 1]);
});

test('handlers that block the event loop let it turn between them, and a missed heartbeat names them', async () => {
  const { box, q, publisher } = await setUp();
  const block = (duration: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, duration);
  const log: string[] = [];
  await publisher.send(events(3));
  const seen = await collect(q, {}, () => {
    log.push('handler');
    setTimeout(() => log.push('timer'));
    block(60);
  });
  await seen.reach(3);
  expect(log.indexOf('timer')).toBeLessThan(log.lastIndexOf('handler'));

  const revived = gate();
  const logger = {
    ...box.options.logger,
    warn: (message: string) => log.push(message) && revived.open(),
  };
  await collect(await box.connect({ workerTimeout: 1000, logger }), { consumer: 'other', start: 'next' });
  await box.query(`UPDATE ${box.schema}.kanthorq_workers SET started_at = 0`);
  block(1000);
  await revived.opened;
  expect(log.at(-1)).toContain('move CPU-heavy work to a worker thread');
});
