import { InvalidEventError } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { collect, range, setUp } from '../../../../../test/support/harness.js';

const plain = { subject: 'a', body: 0 };

test('an option or a near miss among the fields is refused, with the fix', async () => {
  const { box, publisher } = await setUp();
  const tx = await box.begin();
  const misses = {
    deliverAt: ['deliveryAt', 'deliver_at', 'delivrAt', 'DeliverAt', 'deliverAfter'],
    delay: ['dealy', 'delays', 'delayMs', 'delay_seconds'],
    metadata: ['metaData', 'meta', 'metdata'],
    key: ['Key', 'keys'],
    id: ['ID'],
  };
  const cases: [object, string][] = [
    [{ ...plain, tx }, 'send(event, { tx })'],
    [{ ...plain, tx: null }, 'send(event, { tx })'],
    [{ ...plain, transaction: tx }, 'send(event, { tx })'],
    [{ ...plain, onDuplicate: 'error' }, 'send(event, { onDuplicate })'],
    [{ subjet: 'a', body: 0 }, 'Did you mean "subject"?'],
    ...Object.entries(misses).flatMap(([field, names]) =>
      names.map((name): [object, string] => [{ ...plain, [name]: 1 }, `"${name}". Did you mean "${field}"?`]),
    ),
  ];
  for (const [bad, fix] of cases) {
    const error = await publisher.send([plain, bad as never]).catch((thrown) => thrown);
    expect(error, fix).toBeInstanceOf(InvalidEventError);
    expect(error).toMatchObject({ index: 1, message: expect.stringContaining(fix) });
  }
  expect(await box.count('kanthorq_stream_default')).toBe(0);
});

test('any other field is logged once, and the event is stored', async () => {
  const { box, publisher } = await setUp();
  const extras = { userId: 1, uid: 2, transaction: { amount: 3 }, body2: 4 };
  for (const _ of range(2)) await publisher.send({ ...plain, ...extras, ...{ tx: undefined } });
  expect(await box.count('kanthorq_stream_default')).toBe(2);
  expect(box.logs).toEqual(Object.keys(extras).map((name) => expect.stringMatching(`^warn: .*"${name}"`)));

  await publisher.send(range(500).map((n) => ({ ...plain, [`from-data-${n}`]: n })));
  expect(box.logs).toHaveLength(50);
});

test('an event that was received or looked up can be sent on in silence', async () => {
  const { box, q, publisher } = await setUp();
  const seen = await collect(q);
  const [id] = await publisher.send(plain);
  await seen.reach(1);
  await q.publisher('copies').send([seen.messages[0]!.event, (await q.stream().getEvent(id!))!]);
  expect(await box.count('kanthorq_stream_copies')).toBe(1);
  expect(box.logs).toEqual([]);
});

test.each([[{ total: 1 }], ['text'], [{ query: 'shoes' }]])(
  "send('subject', %j) is told the shape",
  async (body) => {
    const { publisher } = await setUp();
    await expect(publisher.send('order.created' as never, body as never)).rejects.toThrow(
      'Write send({ subject: "order.created", body })',
    );
  },
);
