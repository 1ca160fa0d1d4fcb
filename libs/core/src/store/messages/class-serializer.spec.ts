import fc from 'fast-check';
import {
  ClassSerializer,
  defaultCodec,
  defaultSerializer,
  type MessageSerializer,
} from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { all, setUpStore } from '../../../../../test/support/store.js';

class Money {
  constructor(readonly cents: bigint) {}
}
class Created {
  constructor(readonly value: unknown) {}
}
class Paid {
  constructor(
    readonly messageId: string,
    readonly happenedAt: Date,
    readonly amount: Money,
  ) {}
}

const serializer = new ClassSerializer(
  { 'order.created': Created, 'order.paid': Paid },
  { nested: { Money } },
);
const stamp = { id: 'id', happenedAt: new Date(0) };

function throughJson<M>(using: MessageSerializer<M>, message: M) {
  const { data, ...rest } = using.serialize(message);
  return using.deserialize({
    ...stamp,
    ...rest,
    data: defaultCodec.decode(defaultCodec.encode(data)),
  } as never);
}

const key = fc.oneof(
  fc.string(),
  fc.constantFrom('$type', '$$type', '$', 'value', 'name', '__proto__', 'toJSON'),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      fc.constantFrom(null, undefined, true, 'Date', 'class'),
      fc.string({ unit: 'binary' }),
      fc.double(),
      fc.bigInt(),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.bigInt().map((cents) => new Money(cents)),
    ),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
  ),
}));

test('a message survives being stored, and what is stored survives being read', () => {
  fc.assert(
    fc.property(value, (content) => {
      const message = new Created(content);
      const restored = throughJson(serializer, message);
      expect(restored).toStrictEqual(message);
      expect(JSON.stringify(serializer.serialize(restored))).toBe(
        JSON.stringify(serializer.serialize(message)),
      );
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('so does a plain message', () => {
  fc.assert(
    fc.property(fc.json(), fc.uuid(), fc.date({ noInvalidDate: true }), (json, id, happenedAt) => {
      const message = { type: 'a', data: JSON.parse(json), id, happenedAt };
      expect(throughJson(defaultSerializer, message)).toEqual(message);
      expect(defaultSerializer.serialize(defaultSerializer.deserialize(message))).toEqual(message);
    }),
    { seed: 1 },
  );
});

test('a store restores classes, and reads renamed types by their aliases', async () => {
  const { q } = await setUpStore();
  const paid = new Paid('payment-1', new Date('2020-02-02'), new Money(2n ** 70n));
  await (await q.store('shop', { serializer })).write('order-1', paid);
  const renamed = new ClassSerializer(
    { 'order.settled': Paid },
    { nested: { Amount: Money }, aliases: { 'order.paid': 'order.settled', Money: 'Amount' } },
  );
  const [stored] = await all((await q.store('shop', { serializer: renamed })).read('order-1'));
  expect(stored).toMatchObject({ messageId: 'payment-1' });
  expect(stored!.message).toStrictEqual(paid);

  const ignorant = await q.store('shop', { serializer: new ClassSerializer({ 'order.created': Created }) });
  await expect(all(ignorant.read('order-1'))).rejects.toThrow(
    /No class is registered for the type "order.paid"/,
  );
});

test('it refuses what it could not restore', () => {
  const loop: unknown[] = [];
  loop.push(loop);
  expect(() => serializer.serialize(new Money(1n) as never)).toThrow(/"Money" is not registered/);
  expect(() => serializer.serialize(new Created(new URL('http://localhost')))).toThrow(/"URL"; register/);
  expect(() => serializer.serialize(new Created(() => {}))).toThrow(/function/);
  expect(() => serializer.serialize(new Created(loop))).toThrow(/contains itself/);
  expect(() => new ClassSerializer({ a: Created, b: Created })).toThrow(/registered twice/);
  expect(() => new ClassSerializer({ a: Created }, { aliases: { old: 'b' } })).toThrow(/alias "old"/);
});
