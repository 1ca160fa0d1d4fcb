import {
  type ExecutionContext,
  Inject,
  Injectable,
  Module,
  type ModuleMetadata,
  Scope,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { IsInt } from 'class-validator';
import {
  ClassSerializer,
  EventBody,
  getMessageStoreToken,
  InjectMessageStore,
  KanthorQModule,
  type KanthorQModuleOptions,
  type Message,
  MessageStore,
  OnMessage,
  Projection,
  type ProjectionMessage,
  type SerializedMessage,
  type StoredMessage,
  Subscribe,
  type SubscriptionMessage,
} from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { gate, range, sandbox } from '../support/harness.js';
import { boot, countedConnection, typeOrm } from './app.js';

const source = { store: 'orders', name: 'totals', streamWildcards: ['order-%'] };

async function setUp(metadata: ModuleMetadata, options?: KanthorQModuleOptions, box = sandbox()) {
  const imports = [KanthorQModule.forFeature({ stores: ['orders'] }), ...(metadata.imports ?? [])];
  const booted = await boot({ ...metadata, imports }, options, box);
  const store = booted.app.get<MessageStore<any>>(getMessageStoreToken('orders'));
  const write = async (...messages: unknown[]) => {
    await store.write('order-1', messages);
    await booted.q.drain();
  };
  return { ...booted, store, write };
}

class Created {
  constructor(readonly at: Date) {}
}
const serializer = () => new ClassSerializer({ 'order.created': Created });

test('a store write reaches a projection in order, and @Subscribe on its stream', async () => {
  const seen: unknown[] = [];
  @Injectable()
  class Orders {
    constructor(@InjectMessageStore('orders') readonly store: MessageStore) {}

    @Subscribe('order.created', { stream: 'orders' })
    mail({ event }: Message) {
      mails.push(event.body);
    }
  }
  const mails: unknown[] = [];
  @Projection({ ...source, partitions: 4 })
  class Totals {
    @OnMessage('order.created')
    created({ position, storedMessage }: SubscriptionMessage) {
      seen.push([position, storedMessage.message.data]);
    }

    @OnMessage('order.paid', { argument: 'stored' })
    paid({ version }: StoredMessage) {
      seen.push(version);
    }

    @OnMessage(['order.sent', 'order.lost'], { argument: 'message' })
    ended({ type }: SerializedMessage) {
      seen.push(type);
    }
  }
  const { app, q } = await setUp({ providers: [Orders, Totals] });
  const types = ['created', 'paid', 'unhandled', 'sent', 'lost'];
  await app.get(Orders).store.write(
    'order-1',
    types.map((type) => ({ type: `order.${type}`, data: type })),
  );
  await q.drain();

  expect(seen).toEqual([[0, 'created'], 2, 'order.sent', 'order.lost']);
  expect(mails).toEqual(['created']);
});

test("one module's serializer applies to the store in the whole app", async () => {
  const seen: unknown[] = [];
  @Module({
    imports: [KanthorQModule.forFeature({ stores: [{ name: 'orders', serializer: serializer() }] })],
  })
  class Writing {}
  @Projection(source)
  class Totals {
    @OnMessage(Created)
    created(@EventBody() message: Created) {
      seen.push(message);
    }
  }
  await (await setUp({ imports: [Writing], providers: [Totals] })).write(new Created(new Date(5)));

  expect(seen).toStrictEqual([new Created(new Date(5))]);
});

test('a denied or invalid message is skipped with its reason, and other failures go to onError', async () => {
  class Order {
    @IsInt() id!: number;
  }
  const [seen, errors]: [unknown[], unknown[]] = [[], []];
  class Guard {
    canActivate = (context: ExecutionContext) =>
      context.getType<string>() === 'kanthorq' &&
      context.getArgByIndex<SubscriptionMessage>(0).position !== 0;
  }
  @Projection({ ...source, onError: (error) => (errors.push(error), 'retry'), backoff: 60_000 })
  @Injectable({ scope: Scope.REQUEST })
  class Totals {
    constructor(@Inject(REQUEST) private readonly message: SubscriptionMessage) {}

    @OnMessage('order.created')
    @UseGuards(Guard)
    created(@EventBody(new ValidationPipe()) { id }: Order) {
      if (id === 3) throw new Error('stuck');
      seen.push([this.message.position, id]);
    }
  }
  const { box, write } = await setUp({ providers: [Totals] });
  await write(...[0, 'one', 2, 3, 4].map((id) => ({ type: 'order.created', data: { id } })));

  expect(seen).toEqual([[2, 2]]);
  expect(errors).toContainEqual(new Error('stuck'));
  expect(box.logs.filter((line) => line.includes('and is skipped'))).toEqual([
    expect.stringContaining('Denied by Guard'),
    expect.stringContaining('id must be an integer'),
  ]);
});

test('a transactional projection has its effects once', async () => {
  const box = sandbox();
  let failed = false;
  @Projection({ ...source, transactional: true, backoff: 0 })
  class Totals {
    @OnMessage('order.created')
    async created({ tx, position }: ProjectionMessage) {
      await tx.query(`INSERT INTO ${box.schema}.effects VALUES ($1)`, [position]);
      if (position !== 1 || failed) return;
      failed = true;
      throw new Error('again');
    }
  }
  const { write, q } = await setUp({ imports: [typeOrm()], providers: [Totals] }, {}, box);
  await box.query(`CREATE TABLE ${box.schema}.effects (value int)`);
  await write(...range(15).map((data) => ({ type: 'order.created', data })));

  await expect.poll(() => q.subscriptions()).toMatchObject([{ lag: 0 }]);
  expect(await box.query(`SELECT value FROM ${box.schema}.effects ORDER BY 1`)).toEqual(
    range(15).map((value) => ({ value })),
  );
  expect(failed).toBe(true);
});

test('a projection runs between the boot and the shutdown, and carries on after a restart', async () => {
  const timeline: string[] = [];
  const [started, finish] = [gate(), gate()];
  @Projection({ ...source, start: 'next' })
  class Totals {
    constructor(@InjectMessageStore('orders') private readonly store: MessageStore) {}

    async onApplicationBootstrap() {
      await this.store.write('order-1', { type: 'order.created', data: {} });
      timeline.push('booted');
    }

    @OnMessage('order.created')
    async created({ position }: SubscriptionMessage) {
      started.open();
      await finish.opened;
      timeline.push(`handled ${position}`);
    }

    onModuleDestroy() {
      timeline.push('destroyed');
    }
  }
  const { app, q, box } = await setUp({ providers: [Totals] }, { shutdownTimeout: 20_000 });
  await started.opened;
  const closed = app.close();
  await expect.poll(() => q.status().subscribers).toMatchObject([{ kind: 'subscription', running: false }]);
  finish.open();
  await closed;
  await (await setUp({ providers: [Totals] }, {}, box)).q.drain();

  expect(timeline).toEqual(['booted', 'handled 0', 'destroyed', 'booted', 'handled 1']);
});

/** A projection of that name, whose methods "first" and "second" handle these types. */
function projection(name: string, options: object, first: any = 'a', second: any = 'b') {
  @Projection({ ...source, ...options })
  class Handlers {
    @OnMessage(first) first() {}
    @OnMessage(second) second() {}
  }
  return Object.defineProperty(Handlers, 'name', { value: name });
}

test('projections can share an aggregated stream, and subscribe: false runs none', async () => {
  const providers = ['one', 'two'].map((name) => projection(name, { name, aggregatedStream: 'all' }));
  const { q, box } = await setUp({ providers }, { subscribe: false });
  expect(await q.subscriptions()).toEqual([]);

  await setUp({ providers }, {}, box);
  expect(await q.subscriptions()).toMatchObject([{ name: 'one' }, { name: 'two' }]);
  expect(await box.count('kanthorq_aggregated_streams')).toBe(1);
});

test('a changed partitioning names the class', async () => {
  const { app, box } = await setUp({ providers: [projection('Totals', {})] });
  await app.close();

  await expect(
    setUp({ providers: [projection('Totals', { partitions: 2 })] }, {}, box),
  ).rejects.toMatchObject({
    code: 'PARTITIONING_CHANGED',
    message: expect.stringContaining('@Projection on Totals'),
  });
});

describe('a mistake fails the boot, and leaves no subscription or connection', () => {
  class Stray {
    @OnMessage('a') run() {}
  }
  @Projection(source)
  class Empty {}
  const withSerializer = () =>
    KanthorQModule.forFeature({ stores: [{ name: 'orders', serializer: serializer() }] });

  test.for<[string, ModuleMetadata, RegExp]>([
    ['no name', { providers: [projection('Bad', { name: undefined })] }, /"name" of @Projection on Bad/],
    [
      'a bad option',
      { providers: [projection('Bad', { partitions: 0 })] },
      /"partitions" of @Projection on Bad/,
    ],
    ['a wildcard for a type', { providers: [projection('Bad', {}, 'order.*')] }, /@OnMessage on Bad\.first/],
    ['one type twice', { providers: [projection('Bad', {}, 'a', 'a')] }, /Bad\.second: "a" has two handlers/],
    [
      'a class and its type',
      { imports: [withSerializer()], providers: [projection('Bad', {}, Created, 'order.created')] },
      /Bad\.second.*overlap/,
    ],
    [
      'a class without a serializer',
      { providers: [projection('Bad', {}, Created)] },
      /Bad\.first names the class Created/,
    ],
    ['two serializers', { imports: [withSerializer(), withSerializer()] }, /"orders" two serializers/],
    [
      'one name twice',
      { providers: [projection('A', {}), projection('B', {})] },
      /A .* and B .* both the projection "totals"/,
    ],
    ['@OnMessage outside a projection', { providers: [Stray] }, /Stray\.run has @OnMessage/],
    ['no handlers', { providers: [Empty] }, /@Projection on Empty has no @OnMessage/],
  ])('%s', async ([, metadata, message]) => {
    const box = sandbox();
    const { connection, open } = countedConnection(box);
    const providers = [projection('Good', { name: 'good' }), ...(metadata.providers ?? [])];

    await expect(setUp({ ...metadata, providers }, { connection }, box)).rejects.toThrow(message);

    await expect.poll(open).toBe(0);
    expect(await (await box.connect()).subscriptions()).toEqual([]);
  });
});

test('a transactional projection with more partitions than the pool has connections can use the pool', async () => {
  const busy = gate();
  let begun = 0;
  @Projection({ ...source, partitions: 16, transactional: true })
  class Totals {
    constructor(private readonly db: DataSource) {}

    @OnMessage('order.paid')
    async paid() {
      begun++;
      await busy.opened;
      await this.db.query('SELECT 1');
    }
  }
  const box = sandbox();
  const store = await (await box.connect()).store('orders');
  for (const n of range(60)) await store.write(`order-${n}`, { type: 'order.paid', data: n });
  const { q } = await setUp({ imports: [typeOrm()], providers: [Totals] }, {}, box);
  await expect.poll(() => begun).toBeGreaterThanOrEqual(9);
  busy.open();

  await expect.poll(() => q.subscriptions()).toMatchObject([{ lag: 0 }]);
});
