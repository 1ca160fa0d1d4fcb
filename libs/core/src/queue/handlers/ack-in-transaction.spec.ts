import { ClaimLostError, TaskState } from 'nestjs-kanthorq/core';
import { describe, expect, test, vi } from 'vitest';
import { aborted, collect, gate, range, setUp, stateOf } from '../../../../../test/support/harness.js';
import { engineOf } from '../../internal.js';

const HOUR = 3_600_000;
const named = (...ids: string[]) => ids.map((id) => ({ id, subject: 'a', body: id, key: id[0] }));

/** A delivered message whose ack has been written in a transaction, and then undone. */
async function undone(undo: string) {
  const { box, q, publisher } = await setUp({ pollInterval: 50 });
  const end = gate();
  const seen = await collect(q, { backoff: HOUR }, () => end.opened);
  await publisher.send(named('id'));
  await seen.reach(1);
  const message = seen.messages[0]!;
  const tx = await box.begin();
  await tx.query('SAVEPOINT s');
  await message.ack({ tx });
  await message.extend(HOUR);
  await tx.query(undo);
  return { q, tasks: q.tasks('worker'), seen, message, tx, end };
}

describe.each(['ROLLBACK; BEGIN', 'ROLLBACK TO s'])('after %s', (undo) => {
  test('extensions hold, and an ack outside the transaction is stored', async () => {
    const { tasks, message } = await undone(undo);
    const left = async () => (await tasks.get('id'))!.scheduleAt - Date.now();
    await expect.poll(left).toBeGreaterThan(HOUR / 2);
    await message.extend(3 * HOUR);
    expect(await left()).toBeGreaterThan(2 * HOUR);
    await message.ack();
    expect(await tasks.get('id')).toMatchObject({ state: TaskState.Completed });
  });

  test('a cancel aborts the handler, and a second ack is refused', async () => {
    const { tasks, seen, message, tx } = await undone(undo);
    await tasks.cancel('id');
    await tasks.resume('id');
    await expect(message.ack({ tx })).rejects.toBeInstanceOf(ClaimLostError);
    await aborted(message.signal);
    await seen.reach(2);
  });

  test('a handler that returns has its task retried', async () => {
    const { q, tx, end } = await undone(undo);
    end.open();
    await tx.query('COMMIT');
    await stateOf(q, 'id').toBe(TaskState.Retryable);
  });
});

test('a repeated ack in one transaction is harmless, and leaves its planner settings alone', async () => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  const completed: unknown[] = [];
  q.on('completed', ({ eventId }) => completed.push(eventId));
  const seen = await collect(q, {}, async ({ ack, nack }) => {
    await ack({ tx });
    await ack({ tx });
    await nack(new Error('too late'), { tx });
    await ack();
    completed.push((await tx.query('SHOW enable_seqscan')).rows[0].enable_seqscan);
    await tx.query('COMMIT');
  });
  await publisher.send(named('id'));
  await expect.poll(() => completed).toEqual(['on', 'id']);
  expect(seen.messages[0]!.signal.aborted).toBe(false);
});

describe.each([{}, { ordered: true }])('acks that are made at once (%j)', (options) => {
  async function delivered(level?: string) {
    const { box, q, publisher } = await setUp();
    await publisher.send(named('a', 'b', 'c', 'd'));
    const seen = await collect(q, options, ({ signal }) => aborted(signal));
    await seen.reach(4);
    return { box, q, publisher, seen, tx: await box.begin(level) };
  }

  test('share a statement', async () => {
    const { box, tx, seen, publisher } = await delivered();
    await Promise.all(seen.messages.map(({ ack }) => ack({ tx })));
    const { rows } = await tx.query(`SELECT DISTINCT cmin::text FROM ${box.schema}.kanthorq_consumer_worker`);
    expect(rows).toHaveLength(1);
    await tx.query('COMMIT');
    // Each key has been passed on.
    await publisher.send(named('a2', 'b2', 'c2', 'd2'));
    await seen.reach(8);
  });

  test('cost no more than a single one when they are repeated', async () => {
    const { tx, seen } = await delivered();
    const ackAll = () => Promise.all(seen.messages.map(({ ack }) => ack({ tx })));
    await ackAll();
    const query = vi.spyOn(tx, 'query');
    await seen.messages[0]!.ack({ tx });
    const single = query.mock.calls.length;
    expect(single).toBeGreaterThan(0);
    query.mockClear();
    await ackAll();
    expect(query).toHaveBeenCalledTimes(single);
  });

  test("do not crowd the engine's connections at SERIALIZABLE", async () => {
    const { q, tx, seen } = await delivered('SERIALIZABLE');
    const query = vi.spyOn(engineOf(q).db, 'query');
    await Promise.all(seen.messages.map(({ ack }) => ack({ tx })));
    const texts = query.mock.calls.map(([statement]) => statement.render(() => '?'));
    expect(texts.filter((text) => text.includes('AS standing'))).toHaveLength(1);
  });

  test('all report the serialization failure of one', async () => {
    const { tx, seen } = await delivered('SERIALIZABLE');
    await tx.query('SELECT');
    await seen.messages[0]!.extend(HOUR);
    const acks = await Promise.allSettled(seen.messages.map(({ ack }) => ack({ tx })));
    expect(acks).toMatchObject(range(4).map(() => ({ reason: { code: '40001' } })));
  });

  test.each(['READ COMMITTED', 'SERIALIZABLE'])('each learn their own fate at %s', async (level) => {
    const { q, tx, seen } = await delivered(level);
    await q.tasks('worker').cancel('b');
    const acks = await Promise.allSettled(seen.messages.map(({ ack }) => ack({ tx })));
    expect(acks.map((ack) => ack.reason?.constructor)).toEqual([
      undefined,
      ClaimLostError,
      undefined,
      undefined,
    ]);
    await tx.query('COMMIT');
    expect((await q.tasks('worker').list()).map(({ state }) => state)).toEqual([
      TaskState.Completed,
      TaskState.Cancelled,
      TaskState.Completed,
      TaskState.Completed,
    ]);
  });
});

test.each([{}, { ordered: true, deadLetter: 'dead' }])(
  'serializable outcomes of different tasks do not conflict (%j)',
  async (options) => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q, { ...options, subjects: 'a', backoff: HOUR }, ({ signal }) =>
      aborted(signal),
    );
    await publisher.send(named('a', 'b', 'c', 'd', 'e', 'f'));
    await seen.reach(6);
    await box.query(`ANALYZE ${box.schema}.kanthorq_consumer_worker`);
    const txs = await Promise.all(range(6).map(() => box.begin('SERIALIZABLE')));
    for (const [n, tx] of txs.entries())
      await (n < 3 ? seen.messages[n]!.ack({ tx }) : seen.messages[n]!.nack('boom', { tx }));
    for (const tx of txs) await tx.query('COMMIT');
    expect((await q.tasks('worker').list()).map(({ state }) => state)).toEqual([
      101, 101, 101, 102, 102, 102,
    ]);
  },
);

test.each([
  ['SERIALIZABLE', 'ack'],
  ['SERIALIZABLE', 'nack'],
  ['REPEATABLE READ', 'nack'],
] as const)(
  'at %s, %s after an extension is a serialization failure, not a lost claim',
  async (level, call) => {
    const { box, q, publisher } = await setUp();
    const seen = await collect(q, {}, ({ signal }) => aborted(signal));
    await publisher.send(named('a'));
    await seen.reach(1);
    const { ack, nack, extend, signal } = seen.messages[0]!;
    const tx = await box.begin(level);
    await tx.query('SELECT');
    await extend(HOUR);

    await expect(call === 'ack' ? ack({ tx }) : nack('boom', { tx })).rejects.toMatchObject({
      code: '40001',
    });
    await tx.query('ROLLBACK');
    expect(signal.aborted).toBe(false);
    await ack();
  },
);

describe('an open ack holds up nothing but its own task', () => {
  async function openAck(options: object) {
    const { box, q, publisher } = await setUp();
    const tx = await box.begin();
    const acked = gate();
    const seen = await collect(q, options, async ({ ack, event }) => {
      if (event.body === 'k1' && seen.messages.length === 1) await ack({ tx }).then(acked.open);
    });
    await publisher.send(named('k1'));
    await acked.opened;
    return { q, publisher, tx, seen };
  }

  test('while a replay waits for it', async () => {
    const { q, publisher, tx, seen } = await openAck({});
    const replayed = q.consumer('worker').replay({ from: 'beginning' });
    for (const [index, id] of ['b', 'c', 'd'].entries()) {
      await publisher.send(named(id));
      await seen.reach(index + 2);
    }
    await tx.query('COMMIT');
    await replayed;
    await seen.reach(8);
  });

  test.each([false, true])('when its id is deleted and sent again (ordered: %s)', async (ordered) => {
    const { q, publisher, tx, seen } = await openAck({ ordered });
    const deleting = q.stream().deleteEvents({ ids: ['k1'] });
    await expect.poll(() => q.stream().getEvent('k1')).toBeUndefined();
    await publisher.send([
      ...named('before'),
      { ...named('k1')[0]!, body: 'k1 again' },
      ...named('k2', 'after'),
    ]);
    await expect
      .poll(() => seen.bodies().toSorted())
      .toEqual(['after', 'before', 'k1', ...(ordered ? [] : ['k2'])]);
    await tx.query('COMMIT');
    await deleting;
    await expect
      .poll(() => seen.bodies().filter((body) => body[0] === 'k'))
      .toEqual(ordered ? ['k1', 'k1 again', 'k2'] : ['k1', 'k2', 'k1 again']);
  });
});
