import { randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import { type Codec, defaultCodec, InvalidEventError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { collect, range, setUp, stateOf } from '../../../../../test/support/harness.js';

const events = (count: number, extra = (_: number) => ({})) =>
  range(count).map((n) => ({ subject: 'a.b', body: n, ...extra(n) }));

describe.each([1, 5, 600])('a send of %i', (count) => {
  test('arrives whole and in order', async () => {
    const { q, publisher } = await setUp();
    const seen = await collect(q, { concurrency: 1 });
    const odd = `'"\\\t\n😀%`;
    const sent = range(count).map((n) => ({
      subject: `a.${n}`,
      body: n % 2 ? Buffer.from([0, 255, n % 256]) : { n, text: `${odd}\0\ud800` },
      metadata: { odd, nested: [n] },
      key: `${odd}${n}`,
    }));
    const ids = await publisher.send(sent);
    await seen.reach(count);
    expect(seen.messages.map(({ event }) => event)).toMatchObject(
      sent.map((event, n) => ({ ...event, id: ids[n] })),
    );
    expect(ids).toEqual(ids.toSorted());
    expect(ids[0]).toMatch(/^event_[0-9a-hjkmnp-tv-z]{26}$/);
  });

  test.each(['alone', 'in a transaction'])('stores a repeated id once, %s', async (how) => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q);
    await publisher.send({ subject: 'a.b', body: 'first', id: 'id-0' });
    const tx = how === 'alone' ? undefined : await box.begin();
    const batch = events(count, (n) => ({ id: `id-${n}` }));
    expect(await publisher.send([...batch, ...batch.slice(1)], { tx })).toHaveLength(2 * count - 1);
    await publisher.send({ subject: 'a.b', body: 'after' }, { tx });
    await tx?.query('COMMIT');
    await q.drain();
    expect(seen.bodies()).toEqual(['first', ...range(count).slice(1), 'after']);
  });

  test('stores nothing if the database refuses one event', async () => {
    const { box, publisher } = await setUp();
    await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (subject <> 'bad')`);
    await expect(publisher.send([...events(count - 1), { subject: 'bad', body: 0 }])).rejects.toMatchObject({
      code: 'DATABASE_ERROR',
    });
    expect(await box.count('kanthorq_stream_default')).toBe(0);
  });
});

test.each(['alone', 'in a transaction'])(
  'a large send keeps the fields that only one of its events has, %s',
  async (how) => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q, { concurrency: 1 });
    const rare = new Map<number, object>([
      [249, { key: 'k' }],
      [250, { metadata: { a: 1 } }],
      [700, { body: Buffer.from('bytes') }],
    ]);
    const sent = events(1001, (n) => ({ key: undefined, metadata: {}, ...rare.get(n) }));
    const tx = how === 'alone' ? undefined : await box.begin();
    await publisher.send([...sent, { subject: 'a.b', body: 'later', deliverAt: Date.now() + 3_600_000 }], {
      tx,
    });
    await tx?.query('COMMIT');
    await q.drain();
    expect(
      seen.messages.map(({ event: { subject, body, key, metadata } }) => ({ subject, body, key, metadata })),
    ).toEqual(sent);
  },
);

test('concurrent sends share commits, and one bad event fails only its own call', async () => {
  const { box, publisher } = await setUp();
  await Promise.all(events(40).map((event) => publisher.send(event)));
  const [{ commits }] = await box.query(
    `SELECT count(DISTINCT xmin::text)::int AS commits FROM ${box.schema}.kanthorq_stream_default`,
  );
  expect(commits).toBeLessThan(5);

  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (subject <> 'bad')`);
  const results = await Promise.allSettled(
    ['ok', 'bad', 'ok'].map((subject) => publisher.send({ subject, body: 0 })),
  );
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await box.count('kanthorq_stream_default', `subject = 'ok'`)).toBe(2);
});

test('a send that waits for an open transaction with its id holds up no other', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q);
  const tx = await box.begin();
  await publisher.send({ id: 'same', subject: 'a', body: 'rolled back' }, { tx });
  const waiting = publisher.send({ id: 'same', subject: 'a', body: 'second' });
  await publisher.send({ subject: 'a', body: 'other' });
  await seen.reach(1);
  await tx.query('ROLLBACK');
  await waiting;
  await expect.poll(seen.bodies).toEqual(['other', 'second']);
});

test('an id generator replaces the default', async () => {
  const { publisher } = await setUp({ generateId: randomUUID });
  const ids = await publisher.send([...events(60), { subject: 'a', body: 0, id: 'mine' }]);
  expect(ids[0]).toMatch(/^[0-9a-f-]{36}$/);
  expect(ids.at(-1)).toBe('mine');
});

test('a plain SQL INSERT is a publish', async () => {
  const { box, q } = await setUp({ pollInterval: 50 });
  const seen = await collect(q);
  await box.query(
    `INSERT INTO ${box.schema}.kanthorq_stream_default (subject, body) VALUES ('a.b', '{"n": 1}')`,
  );
  await seen.reach(1);
  const { event } = seen.messages[0]!;
  expect(event).toMatchObject({
    id: expect.stringMatching(/^event_[0-9a-z]{26}$/),
    body: { n: 1 },
    metadata: {},
  });
  const [ours] = await q.publisher().send(events(1));
  expect(event.id.slice(0, 11)).toBe(ours!.slice(0, 11));
});

test('an asynchronous codec decides what is stored', async () => {
  const flip = (bytes: Buffer) => Buffer.from(bytes.map((byte) => byte ^ 0xff));
  const codec: Codec = {
    encode: async (body) => ({ bytes: flip(defaultCodec.encode(body).bytes), format: 'flipped' }),
    decode: async ({ bytes }) => defaultCodec.decode({ bytes: flip(bytes), format: 'json' }),
  };
  const { q, publisher } = await setUp({ codec });
  const seen = await collect(q);
  await publisher.send({ subject: 'a', body: { secret: 1 } });
  await seen.reach(1);
  expect(seen.messages[0]!.event).toMatchObject({
    body: { secret: 1 },
    rawBody: flip(Buffer.from('{"secret":1}')),
  });
});

test.each([false, true])(
  'a body that cannot be decoded fails only its own task (batch: %s)',
  async (batch) => {
    const { box, q } = await setUp();
    await box.query(
      `INSERT INTO ${box.schema}.kanthorq_stream_default (id, subject, body)
     VALUES ('1', 'a', '1'), ('2', 'a', '{oops'), ('3', 'a', '\\x22ff22'), ('4', 'a', '4')`,
    );
    const bodies: unknown[] = [];
    await q.subscribe({ consumer: 'worker', subjects: '>', attemptMax: 0, batch }, (given) => {
      bodies.push(...[given].flat().map(({ event }) => event.body));
    });
    await q.drain();
    expect(bodies).toEqual([1, 4]);
    expect(await q.tasks('worker').list({ state: TaskState.Discarded })).toMatchObject(
      ['2', '3'].map((eventId) => ({
        eventId,
        errors: [{ message: expect.stringContaining('cannot be decoded') }],
      })),
    );
  },
);

test('bad events are refused by index before anything is written, and leave the transaction usable', async () => {
  const { box, publisher } = await setUp();
  const circular: Record<string, unknown> = {};
  circular.self = circular;
  const cases: [object, RegExp][] = [
    [{ subject: 'a.*' }, /"subject" must be/],
    [{ subject: 'x'.repeat(257) }, /256 characters/],
    [{ id: 'x'.repeat(65) }, /"id" must be a string of 1 to 64/],
    [{ id: '' }, /"id" must be/],
    [{ key: 'a\0' }, /"key" must be/],
    [{ key: 7 }, /"key" must be a string/],
    [{ body: undefined }, /no "body"/],
    [{ body: 1n }, /body cannot be encoded/],
    [{ body: circular }, /body cannot be encoded/],
    [{ body: new Map([[1, 2]]) }, /Map/],
    [{ body: Buffer.alloc(8 * 1024 * 1024 + 1) }, /8388609 bytes.*limits\.bodyBytes/],
    [{ metadata: [] }, /plain object/],
    [{ metadata: { a: 'x'.repeat(65_536) } }, /limits\.metadataBytes/],
    [{ metadata: { a: '\ud800' } }, /lone surrogate/],
    [{ metadata: { 'a\0': 1 } }, /NUL/],
    [{ delay: -1 }, /"delay" must be/],
    [{ delay: Number.NaN }, /"delay" must be/],
    [{ deliverAt: new Date('never') }, /"deliverAt" must be/],
    [{ delay: 1, deliverAt: new Date() }, /not both/],
  ];
  const tx = await box.begin();
  for (const [bad, problem] of cases) {
    const error = await publisher
      .send([...events(2), { subject: 'a', body: 0, ...bad }], { tx })
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InvalidEventError);
    expect(error).toMatchObject({ index: 2, message: expect.stringContaining('index 2') });
    expect(error.message).toMatch(problem);
  }
  await publisher.send({ subject: 'a', body: null, metadata: { escaped: '\\u0000' } }, { tx });
  await tx.query('COMMIT');
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('limits can be changed, and a body at the default limit is delivered', async () => {
  const { box, q, publisher } = await setUp();
  const small = await box.connect({ limits: { bodyBytes: 10 } });
  await expect(small.publisher().send({ subject: 'a', body: Buffer.alloc(11) })).rejects.toThrow(
    'the limit is 10',
  );
  const seen = await collect(q);
  const body = Buffer.alloc(8 * 1024 * 1024, 7);
  const [id] = await publisher.send({ subject: 'a', body });
  await stateOf(q, id).toBe(TaskState.Completed);
  expect(body.equals(seen.bodies()[0])).toBe(true);
});

test('close waits for a send that nobody awaited, and later ones are refused', async () => {
  const { box, q, publisher } = await setUp();
  const sent = publisher.send(events(3));
  await q.close();
  expect(await sent).toHaveLength(3);
  expect(await box.count('kanthorq_stream_default')).toBe(3);
  await expect(publisher.send(events(1))).rejects.toMatchObject({ code: 'CLOSED' });
});

test('printing the public objects shows no connection settings', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q);
  await publisher.send(events(1));
  await seen.reach(1);
  const objects = [
    q,
    publisher,
    seen.subscriber,
    seen.messages,
    q.tasks('worker'),
    q.stream(),
    q.consumer('worker'),
  ];
  expect(inspect(objects, { depth: 20 })).not.toContain(box.options.connection);
});
