import { ClassSerializer, MessageHandlerRegister } from 'nestjs-kanthorq/core';
import { expect, expectTypeOf, test } from 'vitest';
import { setUpStore } from '../../../../../test/support/store.js';

type OrderEvent =
  | { type: 'created'; data: { total: number } }
  | { type: 'paid'; data: string }
  | { type: 'sent' | 'lost'; data: null };

abstract class Payment {
  readonly method = 'card';
}
class Charged extends Payment {}
class Refunded extends Payment {}
class Shipped {
  readonly carrier = 'post';
}

const everything = { name: 'all', streamWildcards: ['%'] };

test('handlers get the form that they ask for, typed from the union, inside the middleware', async () => {
  const { q } = await setUpStore();
  const store = await q.store<OrderEvent>('shop');
  const calls: unknown[] = [];
  const handlers = new MessageHandlerRegister<OrderEvent>()
    .on('created', ({ position, storedMessage }) => {
      expectTypeOf(storedMessage.message.data).toEqualTypeOf<{ total: number }>();
      calls.push(position);
    })
    .on('paid', ({ message }) => calls.push(message.data.toUpperCase()), { argument: 'stored' })
    .on(['sent'], ({ type }) => calls.push(type), { argument: 'message' });
  // @ts-expect-error The union has no such type.
  new MessageHandlerRegister<OrderEvent>().on('unknown', () => {});
  const around = (name: string) => async (_: unknown, next: () => Promise<unknown>) => {
    calls.push(`<${name}`);
    await next();
    calls.push(`${name}>`);
  };
  await store.write('s', [
    { type: 'created', data: { total: 1 } },
    { type: 'lost', data: null },
    { type: 'paid', data: 'cash' },
    { type: 'sent', data: null },
  ]);
  const merged = await store.aggregatedStream(everything);
  await (
    await merged.subscription({ name: 'view', handlers, middleware: [around('a'), around('b')] })
  ).runOnce();
  expect(calls).toEqual([0, 'CASH', 'sent'].flatMap((call) => ['<a', '<b', call, 'b>', 'a>']));
});

test('handlers are found by class and by current type, and unknown types are passed over', async () => {
  const { q } = await setUpStore();
  const old = await q.store('shop');
  await old.write('s', [
    { type: 'unheard.of', data: {} },
    { type: 'posted', data: { carrier: 'owl' } },
  ]);
  const serializer = new ClassSerializer(
    { charged: Charged, refunded: Refunded, shipped: Shipped },
    { aliases: { posted: 'shipped' } },
  );
  const store = await q.store('shop', { serializer });
  await store.write('s', [new Charged(), new Refunded()]);
  const seen: unknown[] = [];
  const handlers = new MessageHandlerRegister<Payment | Shipped>()
    .on(Payment, (payment) => seen.push(payment.constructor, payment.method), { argument: 'message' })
    .on('shipped', (message) => seen.push(message.constructor), { argument: 'message' });
  const merged = await store.aggregatedStream(everything);
  await (await merged.subscription({ name: 'view', handlers })).runOnce();
  expect(seen).toEqual([Shipped, Charged, 'card', Refunded, 'card']);

  await expect(
    merged.subscription({ name: 'view', handlers: handlers.on(Shipped, () => {}) }),
  ).rejects.toMatchObject({ code: 'HANDLER_OVERLAP' });
});

test('a field named "type" does not hide a message from the handler of its stored type', async () => {
  const { q } = await setUpStore();
  type Opened = { event: string; type: string };
  const store = await q.store<Opened>('bank', {
    serializer: {
      serialize: ({ event, ...data }) => ({ type: event, data }),
      deserialize: ({ type, data }) => ({ ...(data as Opened), event: type }),
    },
  });
  const opened = { event: 'account.opened', type: 'savings' };
  await store.write('s', opened);
  const seen: unknown[] = [];
  const handlers = new MessageHandlerRegister<Opened>().on(
    'account.opened',
    (message) => seen.push(message),
    {
      argument: 'message',
    },
  );
  await (await (await store.aggregatedStream(everything)).subscription({ name: 'view', handlers })).runOnce();
  expect(seen).toEqual([opened]);
});

test('overlapping handlers are refused', () => {
  const handle = () => {};
  const register = () => new MessageHandlerRegister<any>();
  expect(() => register().on('a', handle).on(['b', 'a'], handle)).toThrow(/"a" has two handlers/);
  expect(() => register().on(Payment, handle).on(Charged, handle)).toThrow(/overlap/);
  expect(() => register().on(Charged, handle).on(Payment, handle)).toThrow(/overlap/);
  expect(() => register().on('order.*', handle)).toThrow(/type of a handler/);
});
