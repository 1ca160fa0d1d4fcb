import type { StoredEvent } from 'nestjs-kanthorq/core';
import { describe, expect, it } from 'vitest';
import { databaseUrl, range, setUp } from '../../../../../test/support/harness.js';

function follow(events: AsyncIterable<StoredEvent>) {
  const bodies: unknown[] = [];
  const ended = (async () => {
    for await (const { body } of events) bodies.push(body);
  })();
  return { bodies, ended };
}

describe('tail', () => {
  it('follows in commit order from now, woken by notifications, and writes no consumer', async () => {
    const { q, box, publisher } = await setUp();
    const reader = await box.connect({ pollInterval: 600_000 });
    await publisher.send({ subject: 'order.created', body: 'before' });
    const tx = await box.begin();
    await publisher.send({ subject: 'order.created', body: 'slow' }, { tx });
    const events = await reader.stream().tail({ subjects: 'order.>', exclude: 'order.noise' });
    await publisher.send(
      ['order.created', 'order.noise', 'user.joined'].map((subject) => ({ subject, body: subject })),
    );
    const { bodies } = follow(events);
    await expect.poll(() => bodies).toEqual(['order.created']);
    await tx.query('COMMIT');
    await expect.poll(() => bodies).toEqual(['order.created', 'slow']);
    expect(await q.consumers()).toEqual([]);
  });

  it('finds by polling what nobody announced', async () => {
    const { q, box } = await setUp({ pollInterval: 20, listenConnection: false });
    const { table } = await q.stream().create();
    const { bodies } = follow(await q.stream().tail());
    for (const n of [1, 2, 3]) {
      await box.query(`INSERT INTO ${table} (subject, body) VALUES ('s', '${n}')`);
      await expect.poll(() => bodies).toHaveLength(n);
    }
  });

  it('reads a backlog whole, in reads bounded by rows and bytes', async () => {
    const { q, publisher } = await setUp({ limits: { pullBytes: 20_000 } });
    const bodies = range(5000).map((n) => (n % 1500 === 0 ? 'x'.repeat(50_000) : n));
    await publisher.send(bodies.map((body) => ({ subject: 's', body })));
    const seen = follow(await q.stream().tail({ start: 'beginning' }));
    await expect.poll(() => seen.bodies.length).toBe(5000);
    expect(seen.bodies).toEqual(bodies);
  });

  it('starts at a date', async () => {
    const { q, box } = await setUp();
    const { table } = await q.stream().create();
    await box.query(
      `INSERT INTO ${table} (subject, body, created_at) VALUES ('s', '1', 999), ('s', '2', 1000)`,
    );
    const { bodies } = follow(await q.stream().tail({ start: new Date(1000) }));
    await expect.poll(() => bodies).toEqual([2]);
  });

  it('ends without an error at its signal, and when the engine closes', async () => {
    const { q, publisher } = await setUp();
    const stop = new AbortController();
    const signalled = follow(await q.stream().tail({ signal: stop.signal }));
    const open = follow(await q.stream().tail());
    stop.abort();
    await signalled.ended;
    await publisher.send({ subject: 's', body: 1 });
    await expect.poll(() => open.bodies).toEqual([1]);
    await q.close();
    await open.ended;
    expect(signalled.bodies).toEqual([]);
  });

  it('goes on after its connections are cut', async () => {
    const { box, publisher } = await setUp();
    const reader = await box.connect({
      connection: { connectionString: databaseUrl, application_name: box.schema },
    });
    const { bodies } = follow(await reader.stream().tail());
    for (const n of range(3)) {
      await box.query('SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = $1', [
        box.schema,
      ]);
      await publisher.send({ subject: 's', body: n });
      await expect.poll(() => bodies).toEqual(range(n + 1));
    }
  });
});
