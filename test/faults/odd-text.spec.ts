import { TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { collect, sandbox, stateOf } from '../support/harness.js';
import { newDatabase, tasksOf } from './support.js';

const STORABLE = [
  `it's`,
  '"quoted"',
  'back\\slash\\',
  '100%_',
  '%s%1$I',
  '$1$$',
  '(a|b)+[^x]?',
  '{a,b}',
  'NULL',
  '__proto__',
  '😀é中',
  '\\u0000',
  `');--`,
];
const UNSTORABLE = ['nul\0', 'high\ud800', '\udc00low'];

describe.each(['UTF8', 'SQL_ASCII'])('in a %s database', (encoding) => {
  async function setUp() {
    const box = sandbox((await newDatabase(`ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`)).url);
    return { box, q: await box.connect() };
  }

  test('odd text is kept in names, subjects, ids, keys and metadata, and a filter matches only itself', async () => {
    const { box, q } = await setUp();
    const all = STORABLE.map((text) => ({
      id: text,
      subject: `odd.${text}`,
      key: text,
      metadata: { [text]: text },
      body: text,
    }));
    const tx = await box.begin();
    for (const [index, text] of STORABLE.entries()) {
      const seen = await collect(
        q,
        { consumer: text, stream: text, subjects: `odd.${text}`, ordered: true, backoff: 0 },
        ({ task }) => {
          if (task.attemptCount === 1) throw new Error(text);
        },
      );
      await q.publisher(text).send(all);
      await stateOf(q, text, text).toBe(TaskState.Completed);
      expect(seen.messages.map(({ event }) => event)).toMatchObject([all[index], all[index]]);
      expect(seen.messages[1]?.task.errors).toMatchObject([{ message: text }]);
      await seen.subscriber.stop();
    }
    await q.publisher().send(all, { tx });
    await tx.query('COMMIT');
    for (const event of all) expect(await q.stream().getEvent(event.id)).toMatchObject(event);
    expect((await q.consumers()).map(({ name }) => name).toSorted()).toEqual(STORABLE.toSorted());
  });

  test('odd text is kept in the entity streams and data of a store', async () => {
    const store = await (await setUp()).q.store('😀');
    for (const text of STORABLE) await store.write(text, { type: text, data: [text, ...UNSTORABLE] });
    for (const text of STORABLE) {
      const read = [];
      for await (const stored of store.read(text)) read.push(stored);
      expect(read).toMatchObject([{ stream: text, message: { type: text, data: [text, ...UNSTORABLE] } }]);
    }
  });

  test("text that cannot be stored is refused at the door, and the caller's transaction lives on", async () => {
    const { box, q } = await setUp();
    const tx = await box.begin();
    const store = await q.store('orders');
    const good = { subject: 'a', body: UNSTORABLE };
    for (const text of UNSTORABLE) {
      for (const bad of [
        { subject: text },
        { id: text },
        { key: text },
        { metadata: { text } },
        { metadata: { [text]: 1 } },
      ])
        await expect(q.publisher().send([good, { ...good, ...bad }], { tx })).rejects.toMatchObject({
          code: 'INVALID_EVENT',
        });
      const refusal = { code: expect.stringMatching(/^INVALID_/) };
      for (const bad of [{ consumer: text }, { stream: text }, { subjects: text }])
        await expect(collect(q, bad)).rejects.toMatchObject(refusal);
      await expect(store.write(text, { type: 'a', data: 1 }, { tx })).rejects.toMatchObject(refusal);
    }
    await q.publisher().send(good, { tx });
    await tx.query('COMMIT');
    await expect.poll((await collect(q)).bodies).toEqual([UNSTORABLE]);
  });

  test('a key of 256 emoji is kept whole', async () => {
    const { q } = await setUp();
    const text = '😀'.repeat(256);
    const event = { id: '😀'.repeat(64), subject: text, key: text, body: 1 };
    const seen = await collect(q, { consumer: text, stream: text, ordered: true });
    await q.publisher(text).send(event);
    await stateOf(q, event.id, text).toBe(TaskState.Completed);
    expect(seen.messages[0]?.event).toMatchObject(event);
  });

  test('whatever a handler throws is recorded, and wedges no batch', async () => {
    const { q } = await setUp();
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const circular: Record<string, unknown> = {};
    circular.self = circular;
    const texts = [...STORABLE, ...UNSTORABLE, `x${'😀'.repeat(50_000)}`, '\u0001\u007f\u2028'];
    const thrown = [
      ...texts,
      ...texts.map((text) => new Error(text)),
      undefined,
      null,
      1n,
      Symbol('\0'),
      circular,
      revoked.proxy,
      Object.create(null),
    ];
    await q.publisher().send([...thrown, 'fine'].map((_, body) => ({ subject: 'a', body })));
    await collect(q, { attemptMax: 0 }, ({ event }) => {
      if (event.body < thrown.length) throw thrown[event.body];
    });
    await expect.poll(() => tasksOf(q)).toMatchObject({ completed: 1, discarded: thrown.length });
    const tasks = await q.tasks('worker').list({ state: TaskState.Discarded, limit: 100 });
    expect(tasks.map(({ errors }) => errors[0]?.message)).toEqual(
      expect.arrayContaining([...STORABLE, 'nul\\u0000', 'high\\ud800']),
    );
  });
});
