import { SendOutcomeUnknownError } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import type { Link } from '../../apps/chaos/src/proxy.js';
import { collect, databaseUrl, gate, range, sandbox } from '../support/harness.js';
import { distinct, events, newDatabase, openView, proxied, query, QUICK, tasksOf } from './support.js';

/** `q` goes through a proxy, and `steady` does not. */
async function setUp(overrides = {}) {
  const box = sandbox();
  const { proxy, connection } = await proxied();
  const steady = await box.connect({ logger: false });
  const q = await box.connect({
    ...QUICK,
    connection: { connectionString: connection, connectionTimeoutMillis: 1000 },
    ...overrides,
  });
  return { proxy, box, q, steady, logged: (text: string) => box.logs.filter((line) => line.includes(text)) };
}

test.each(['cut', 'silence'] as const)(
  'an outage (%s) is logged once, and the app catches up after it',
  async (kind) => {
    const { proxy, box, q, steady, logged } = await setUp();
    const { open, opened } = gate();
    const seen = await collect(q, {}, () => opened);
    for (const n of range(5)) await collect(q, { consumer: `idle-${n}`, subjects: 'none' });
    const view = await openView(q);
    await view.subscription.start();
    await steady.publisher().send(events(5));
    await seen.reach(5);
    await expect.poll(() => q.status().listening).toBe(true);

    proxy.arrivals = kind === 'cut' ? 'refuse' : 'silence';
    proxy[kind]();
    open();
    await steady.publisher().send(events(50, 5));
    await (await steady.store('orders')).write('order-1', { type: 'note', data: 1 });
    await expect.poll(() => q.status().connected).toBe(false);
    for (const _ of range(2))
      await expect(q.stats()).rejects.toMatchObject({ code: expect.stringMatching(/^CONNECTION_/) });

    proxy.arrivals = 'pass';
    await expect.poll(() => tasksOf(steady)).toMatchObject({ completed: 55 });
    await expect.poll(() => view.seen).toEqual([1]);
    await expect.poll(() => q.status()).toMatchObject({ connected: true, listening: true });
    expect(distinct(seen.bodies())).toEqual(range(55));
    expect(logged('is unreachable')).toHaveLength(1);
    expect(logged('PostgreSQL again')).toHaveLength(1);
    expect(box.logs.length, box.logs.join('\n')).toBeLessThanOrEqual(5);
  },
);

test('a call from before a recovery that fails after it does not count as a new outage', async () => {
  const { proxy, q, logged } = await setUp({ queryTimeout: 3_600_000 });
  const stuck: Link[] = [];
  proxy.tap = (link, chunk) => {
    if (chunk.includes('straggler') && stuck.length === 0) stuck.push(Object.assign(link, { silent: true }));
    if (chunk.includes('unlucky')) proxy.cut([link]);
  };
  const straggler = q.publisher('other').send({ id: 'straggler', subject: 'a', body: 1 });
  await expect.poll(() => stuck).toHaveLength(1);
  await expect(q.publisher().send({ id: 'unlucky', subject: 'a', body: 2 })).rejects.toThrow(
    SendOutcomeUnknownError,
  );
  await q.stats();
  expect(logged('PostgreSQL again')).toHaveLength(1);

  proxy.cut(stuck);
  await straggler;
  expect(logged('is unreachable')).toHaveLength(1);
});

test('a listener that goes silent is noticed, reported and replaced', async () => {
  const { proxy, q, steady, logged } = await setUp({ pollInterval: 3_600_000 });
  const listeners: Link[] = [];
  proxy.tap = (link, chunk) => chunk.includes('LISTEN "') && listeners.push(link);
  const seen = await collect(q);
  await expect.poll(() => q.status().listening).toBe(true);
  listeners[0]!.silent = true;
  await steady.publisher().send(events(1));
  await seen.reach(1);
  await expect.poll(() => logged('notifications again')).toHaveLength(1);
  expect(logged('did not hear')).toHaveLength(1);
});

test('a send whose reply is lost is stored once, whether the engine or the app repeats it', async () => {
  const { proxy, box, q } = await setUp();
  const loseReply = (after: typeof proxy.arrivals) => {
    proxy.tap = (_, chunk, from) => {
      if (from !== 'server' || !chunk.includes('COMMIT')) return;
      [proxy.tap, proxy.arrivals] = [undefined, after];
      proxy.cut();
    };
  };
  loseReply('pass');
  await q.publisher().send(events(3));
  expect(proxy.tap).toBeUndefined();
  expect(await box.count('kanthorq_stream_default')).toBe(3);

  loseReply('refuse');
  const error = await q
    .publisher()
    .send(events(3, 3))
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SendOutcomeUnknownError);
  expect(await box.count('kanthorq_stream_default')).toBe(6);
  proxy.arrivals = 'pass';
  await q.publisher().send(error.events);
  expect(await box.count('kanthorq_stream_default')).toBe(6);
});

test('tasks whose claim was never answered are handed back, with no delivery counted', async () => {
  const { proxy, q, steady } = await setUp({ workerTimeout: 3_600_000 });
  await steady.publisher().send({ subject: 'in.the.lost.reply', body: 1 });
  proxy.tap = (link, chunk, from) => {
    if (from !== 'server' || !chunk.includes('in.the.lost.reply')) return;
    proxy.tap = undefined;
    proxy.cut([link]);
  };
  const seen = await collect(q);
  await seen.reach(1);
  expect(proxy.tap).toBeUndefined();
  expect(seen.messages[0]?.task).toMatchObject({ attemptCount: 1, errors: [] });
});

test('a connection that goes silent halfway through sending a pull does not keep its lock', async ({
  skip,
}) => {
  const { proxy, box, q, steady } = await setUp();
  const [{ limit }] = await box.query(`SELECT current_setting('transaction_timeout', true) AS limit`);
  skip(limit === null, 'Before PostgreSQL 17 only keepalives end it, and the proxy answers those.');
  proxy.tap = (link, chunk, from) => {
    if (from !== 'client' || !chunk.includes('saw_head')) return;
    proxy.tap = undefined;
    link.silent = true;
    link.server.write(chunk.subarray(0, chunk.indexOf('saw_head')));
  };
  const seen = await collect(q);
  await steady.publisher().send(events(1));
  await seen.reach(1);
  expect(proxy.tap).toBeUndefined();
});

test('a process that was taken for dead rejoins, even if the reply that says so is lost', async () => {
  const { proxy, box, q, steady } = await setUp();
  await collect(q);
  let lost = 0;
  proxy.tap = (link, chunk, from) => {
    if (from !== 'server' || !chunk.includes('dead\0')) return;
    lost++;
    proxy.cut([link]);
  };
  await expect.poll(() => lost).toBeGreaterThan(0);
  await box.query(
    `DELETE FROM ${box.schema}.kanthorq_workers; UPDATE ${box.schema}.kanthorq_declarations SET ended_at = 1`,
  );
  await expect.poll(() => box.count('kanthorq_workers')).toBe(1);
  proxy.tap = undefined;
  await expect.poll(() => steady.consumers(), { timeout: 8000 }).toMatchObject([{ subscribers: 1 }]);
});

test('a server that has become read-only is one outage, though it answers reads', async () => {
  const { name, url } = await newDatabase();
  const box = sandbox();
  const q = await box.connect({ ...QUICK, connection: url });
  const logged = (text: string) => box.logs.filter((line) => line.includes(text));
  const terminate = `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '${name}'`;
  const setReadOnly = (value: string) =>
    query(databaseUrl, `ALTER DATABASE ${name} SET default_transaction_read_only = ${value}`);
  const [id] = await q.publisher().send(events(1));

  await setReadOnly('on');
  await query(databaseUrl, terminate);
  for (const _ of range(3)) {
    await expect(q.publisher().send(events(1))).rejects.toThrow();
    expect(await q.stream('default').getEvent(id!)).toMatchObject({ body: 0 });
    expect(q.status().connected).toBe(false);
  }

  await expect(q.stats()).rejects.toThrow(/is read-only.*Connect to the primary/);

  await setReadOnly('off');
  await q.publisher().send(events(1));
  expect(q.status().connected).toBe(true);
  expect(logged('is unreachable')).toHaveLength(1);
  expect(logged('PostgreSQL again')).toHaveLength(1);
  await q.close();
});
