import { DuplicateEventError, SendOutcomeUnknownError } from 'nestjs-kanthorq/core';
import { describe, expect, test } from 'vitest';
import { type Box, proxied } from '../../../../../test/faults/support.js';
import { collect, range, sandbox, setUp } from '../../../../../test/support/harness.js';

const event = (id: string | number, body: unknown = 0) => ({ id: String(id), subject: 'a', body });
const STRICT = { onDuplicate: 'error' } as const;

async function storedIds(box: Box) {
  const rows = await box.query(`SELECT id FROM ${box.schema}.kanthorq_stream_default ORDER BY seq`);
  return rows.map(({ id }) => id);
}

function insertWaits(box: Box) {
  const waiting = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE '%${box.schema}%'`;
  return expect.poll(() => box.query(waiting), { interval: 5 }).not.toEqual([]);
}

test('sends with their own ids share commits, and a repeated or refused one troubles no other', async () => {
  const { box, publisher } = await setUp();
  await publisher.send(event(3, 'first'));
  await Promise.all([...range(64), 5].map((n) => publisher.send(event(n))));
  expect(await box.count('kanthorq_stream_default')).toBe(64);
  expect(
    await box.query(`SELECT DISTINCT xmin::text FROM ${box.schema}.kanthorq_stream_default`),
  ).toHaveLength(2);

  await box.query(`ALTER TABLE ${box.schema}.kanthorq_stream_default ADD CHECK (id <> 'x7')`);
  const ids = range(20).map((n) => `x${n}`);
  const results = await Promise.allSettled(ids.map((id) => publisher.send(event(id))));
  expect(ids.filter((_, n) => results[n]!.status === 'rejected')).toEqual(['x7']);
  expect((await storedIds(box)).slice(64)).toEqual(ids.toSpliced(7, 1));
});

test.each(['COMMIT', 'ROLLBACK'])('hundreds of sends that wait for a %s hold up no other', async (end) => {
  const { box, q, publisher } = await setUp();
  const tx = await box.begin();
  await publisher.send(
    range(300).map((n) => event(n, 'in the transaction')),
    { tx },
  );
  let settled = 0;
  const waiters = range(300).map((n) => publisher.send(event(n, 'waited')).finally(() => settled++));
  await Promise.all([
    publisher.send(event('in their group')),
    publisher.send({ subject: 'a', body: 0 }),
    q.publisher('other').send(event(0)),
  ]);
  await publisher.send(event('later'));
  expect(settled).toBe(0);

  await tx.query(end);
  await Promise.all(waiters);
  expect(await box.count('kanthorq_stream_default')).toBe(303);
  expect(await box.count('kanthorq_stream_default', `body = '"waited"'`)).toBe(end === 'COMMIT' ? 0 : 300);
});

test('a send that waits for too long names the cause', async () => {
  const { box, publisher } = await setUp({ queryTimeout: 1000 });
  await publisher.send(event(1), { tx: await box.begin() });
  await expect(publisher.send(event(1))).rejects.toThrow(/open transaction holds one of these ids.*\{ tx \}/);
});

describe.each(['alone', 'in a transaction'])("onDuplicate: 'error', %s", (how) => {
  async function setUpSend() {
    const { box, q, publisher } = await setUp();
    const tx = how === 'alone' ? undefined : await box.begin();
    const send = (...ids: (string | number)[]) =>
      publisher.send(
        ids.map((id) => event(id)),
        { ...STRICT, tx },
      );
    return { box, q, publisher, tx, send };
  }

  test('stores all or nothing, and names the ids', async () => {
    const { box, q, publisher, tx, send } = await setUpSend();
    const seen = await collect(q, { concurrency: 1 });
    await publisher.send([event('a'), event('b')]);
    await expect(send('a')).rejects.toThrow(DuplicateEventError);
    await expect(send('b', 'a')).rejects.toMatchObject({ code: 'DUPLICATE_EVENT', ids: ['b', 'a'] });
    await expect(send(...range(300), 'b')).rejects.toMatchObject({ ids: ['b'] });
    await expect(send('c', 'd', 'c', 'a', 'c')).rejects.toMatchObject({ ids: ['c', 'a'] });
    expect(await send('c', 'd')).toEqual(['c', 'd']);
    await expect(send('e', 'd')).rejects.toMatchObject({ ids: ['d'] });
    await expect(send('d', 'a')).rejects.toMatchObject({ ids: ['d', 'a'] });
    await send('e');
    await tx?.query('COMMIT');
    await q.drain();
    expect(await storedIds(box)).toEqual(['a', 'b', 'c', 'd', 'e']);
    expect(seen.messages.map((message) => message.event.id)).toEqual(['a', 'b', 'c', 'd', 'e']);
  });

  test('undoes every part of a batch that takes several statements', async () => {
    const { box, publisher, tx } = await setUpSend();
    await publisher.send(event('taken'));
    const large = (id: string) => event(id, Buffer.alloc(4 << 20));
    await expect(publisher.send(['a', 'taken', 'b'].map(large), { ...STRICT, tx })).rejects.toMatchObject({
      ids: ['taken'],
    });
    await publisher.send(['c', 'd'].map(large), { ...STRICT, tx });
    await tx?.query('COMMIT');
    expect(await storedIds(box)).toEqual(['taken', 'c', 'd']);
  });

  test.each(['COMMIT', 'ROLLBACK'])("follows a concurrent sender's %s", async (end) => {
    const { box, publisher, tx, send } = await setUpSend();
    const other = await box.begin();
    await publisher.send(event('b'), { tx: other });
    const outcome = send('a', 'b', 'c').catch((error) => error);
    await insertWaits(box);
    await other.query(end);
    expect(await outcome).toMatchObject(end === 'COMMIT' ? { ids: ['b'] } : ['a', 'b', 'c']);
    await send('after');
    await tx?.query('COMMIT');
    expect(await storedIds(box)).toEqual(end === 'COMMIT' ? ['b', 'after'] : ['a', 'b', 'c', 'after']);
  });
});

test('of strict sends of one id that share a commit, one succeeds', async () => {
  const { publisher } = await setUp();
  const results = await Promise.allSettled([
    ...[1, 2, 1, 1].map((id) => publisher.send(event(id), STRICT)),
    publisher.send(event(2)),
  ]);
  expect(results.map(({ status }) => status === 'fulfilled')).toEqual([true, true, false, false, true]);
});

test('a strict send whose reply is lost is not called a duplicate of itself', async () => {
  const { proxy, connection } = await proxied();
  const q = await sandbox().connect({ connection });
  proxy.tap = (link, chunk, from) => {
    if (from !== 'server' || !chunk.includes('COMMIT')) return;
    proxy.tap = undefined;
    proxy.cut([link]);
  };
  await expect(q.publisher().send(event(1), STRICT)).rejects.toThrow(SendOutcomeUnknownError);
});

test('a bad onDuplicate is refused', async () => {
  const { publisher } = await setUp();
  await expect(publisher.send(event(1), { onDuplicate: 'throw' as never })).rejects.toThrow(
    '"skip" or "error"',
  );
});
