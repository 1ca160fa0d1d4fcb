import type { EventPage, ListEventsOptions, Stream } from 'nestjs-kanthorq/core';
import { describe, expect, it } from 'vitest';
import { range, setUp } from '../../../../../test/support/harness.js';
import { KEY_SCAN_LIMIT } from './list-entity-streams.js';
import { SCAN_LIMIT } from './list-events.js';

async function pagesOf(stream: Stream, options: ListEventsOptions) {
  const pages: string[][] = [];
  let page: EventPage | undefined;
  do {
    page = await stream.listEvents({ ...options, cursor: page?.cursor });
    pages.push(page.events.map(({ id }) => id));
  } while (page.cursor !== undefined);
  return pages;
}

describe('listEvents', () => {
  it('pages newest first, by subject and by key', async () => {
    const { q, publisher } = await setUp();
    await publisher.send(
      range(6).map((n) => ({
        id: `e${n}`,
        subject: n % 2 ? 'order.paid' : 'user.joined',
        key: `k${n % 3}`,
        body: n,
      })),
    );
    const stream = q.stream();
    expect(await pagesOf(stream, { limit: 3 })).toEqual([
      ['e5', 'e4', 'e3'],
      ['e2', 'e1', 'e0'],
    ]);
    expect(await pagesOf(stream, { subjects: 'order.>', limit: 2 })).toEqual([['e5', 'e3'], ['e1']]);
    expect(await pagesOf(stream, { key: 'k1', limit: 1 })).toEqual([['e4'], ['e1']]);
    expect(await pagesOf(stream, { key: 'k1', subjects: ['user.*', 'x'] })).toEqual([['e4']]);
    expect(await pagesOf(stream, { key: "k' OR true" })).toEqual([[]]);
  });

  it('gives a preview in place of the body', async () => {
    const { q, publisher } = await setUp();
    await publisher.send([
      { subject: 'text', body: 'é'.repeat(500_000) },
      { subject: 'bytes', body: Buffer.from([1, 2, 3]) },
    ]);
    const { events } = await q.stream().listEvents();
    expect(events).toMatchObject([
      { format: 'bytes', size: 3, preview: undefined },
      { format: 'json', size: 1_000_002, preview: `"${'é'.repeat(99)}` },
    ]);
    expect(JSON.stringify(events).length).toBeLessThan(1000);
  });

  it('stops at its scan limit with a cursor, and loses nothing at the seam', async () => {
    const { q, box } = await setUp();
    const { table } = await q.stream().create();
    await box.query(`
      INSERT INTO ${table} (id, subject, key, body)
      SELECT n, CASE WHEN n IN (1, 10, 11) THEN 'rare' WHEN n = 2 THEN 'oldest' ELSE 'common' END,
        CASE WHEN n = 3 THEN 'cold' ELSE 'hot' END, '0'
      FROM generate_series(1, ${SCAN_LIMIT + 10}) n`);
    expect(await pagesOf(q.stream(), { subjects: 'rare' })).toEqual([['11'], ['10', '1']]);
    expect(await pagesOf(q.stream(), { subjects: 'oldest' })).toEqual([[], ['2']]);
    expect(await pagesOf(q.stream(), { key: 'hot', subjects: 'rare' })).toEqual([['11'], ['10', '1']]);
    expect(await pagesOf(q.stream(), { key: 'cold' })).toEqual([['3']]);
  });

  it('names a bad filter and a missing stream', async () => {
    const { q } = await setUp();
    await expect(q.stream().listEvents({ subjects: 'a.>.b' })).rejects.toThrow(/"subjects".*subject filter/);
    await expect(q.stream().listEvents({ limit: 1001 })).rejects.toThrow(/from 1 to 1000/);
    await expect(q.stream('typo').listEvents()).rejects.toMatchObject({ code: 'STREAM_NOT_FOUND' });
  });
});

describe('entity streams', () => {
  it('lists keys with their versions, and one history, without the events of send', async () => {
    const { q } = await setUp();
    const store = await q.store('orders');
    await store.write(
      'order-1',
      ['created', 'paid', 'sent'].map((type) => ({ type, data: {} })),
    );
    for (const key of ['order-2', 'order%', 'user-1', 'cart-1'])
      await store.write(key, { type: 'created', data: {} });
    await q
      .publisher('orders')
      .send(['order-1', 'order-15'].map((key) => ({ subject: 'note', key, body: 0 })));
    const stream = q.stream('orders');

    const first = await stream.listEntityStreams({ prefix: 'order-', limit: 1 });
    expect(first).toMatchObject({
      entityStreams: [{ key: 'order-1', version: 3, subject: 'sent' }],
      cursor: 'order-1',
    });
    expect(
      await stream.listEntityStreams({ prefix: 'order-', limit: 1, cursor: first.cursor }),
    ).toMatchObject({
      entityStreams: [{ key: 'order-2', version: 1 }],
      cursor: undefined,
    });
    expect((await stream.listEntityStreams({ prefix: 'order%' })).entityStreams).toHaveLength(1);
    expect((await stream.listEntityStreams()).entityStreams).toHaveLength(5);

    const history = await stream.listEntityHistory('order-1', { limit: 2 });
    expect(history.events.map(({ subject }) => subject)).toEqual(['sent', 'paid']);
    expect(await stream.listEntityHistory('order-1', { cursor: history.cursor })).toMatchObject({
      events: [{ subject: 'created', version: 1 }],
      cursor: undefined,
    });
  });

  it('stops among many keys that are no entities, with a cursor', async () => {
    const { q } = await setUp();
    await q
      .publisher('orders')
      .send(range(KEY_SCAN_LIMIT + 1).map((n) => ({ subject: 's', key: `a${n}`, body: 0 })));
    await (await q.store('orders')).write('z', { type: 'created', data: {} });
    const { entityStreams, cursor } = await q.stream('orders').listEntityStreams();
    expect(entityStreams).toEqual([]);
    expect(cursor).toMatch(/^a/);
    expect((await q.stream('orders').listEntityStreams({ cursor })).entityStreams).toMatchObject([
      { key: 'z' },
    ]);
  });
});
