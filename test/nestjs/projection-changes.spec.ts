import { Injectable } from '@nestjs/common';
import {
  EventBody,
  getMessageStoreToken,
  getProjectionToken,
  InjectProjection,
  KanthorQ,
  KanthorQModule,
  type MessageStore,
  OnMessage,
  Projection,
  type ProjectionOptions,
  Subscription,
} from 'nestjs-kanthorq';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/harness.js';
import { dataOf, note } from '../support/store.js';
import { boot, compile } from './app.js';

function revenue(seen: unknown[], options: Partial<ProjectionOptions> = {}, name = 'Revenue') {
  @Projection({ store: 'orders', name: 'revenue', streamWildcards: ['order-%'], ...options })
  class Handlers {
    @OnMessage('note') onNote(@EventBody() data: unknown) {
      seen.push(data);
    }
  }
  return Object.defineProperty(Handlers, 'name', { value: name });
}

test('@InjectProjection waits for a projection of another process, in a class loaded after forRoot', async () => {
  const [box, seen] = [sandbox(), [] as unknown[]];
  const root = KanthorQModule.forRoot(box.options);
  @Injectable()
  class Api {
    constructor(@InjectProjection('elsewhere') readonly projection: Subscription) {}
  }
  const app = await (await compile({ imports: [root], providers: [Api] })).init();
  const worker = await boot({ providers: [revenue(seen, { name: 'elsewhere' })] }, {}, box);

  const store = await app.get(KanthorQ).store('orders');
  await app.get(Api).projection.waitFor(await store.write('order-1', note(1)));
  expect(seen).toEqual([1]);
  expect(app.get(Api).projection).toBeInstanceOf(Subscription);
  expect(app.get(Api).projection.running).toBe(false);
  expect(worker.app.get<Subscription>(getProjectionToken('elsewhere')).running).toBe(true);
});

test('upcast in forFeature applies to the injected store and to @EventBody()', async () => {
  const seen: unknown[] = [];
  const upcast = { note: (data: object) => ({ currency: 'EUR', ...data }) };
  const imports = [KanthorQModule.forFeature({ stores: [{ name: 'orders', upcast }] })];
  const { app, q } = await boot({ imports, providers: [revenue(seen)] });
  const store = app.get<MessageStore>(getMessageStoreToken('orders'));
  await store.write('order-1', note({ total: 1 }));
  await q.drain();

  expect(seen).toEqual([{ currency: 'EUR', total: 1 }]);
  expect(await dataOf(store.read('order-1'))).toEqual(seen);
});

describe('a projection that has handled messages', () => {
  async function setUp(options?: Partial<ProjectionOptions>) {
    const seen: unknown[] = [];
    const { app, box, q } = await boot({ providers: [revenue(seen, options)] });
    await (await q.store('orders')).write('order-1', note(1));
    await q.drain();
    await app.close();
    const reboot = async (...providers: ReturnType<typeof revenue>[]) =>
      (await boot({ providers }, {}, box)).q.drain();
    return { box, seen, reboot };
  }

  test.each([{ aggregatedStream: 'revenue_8' }, { name: 'revenue_8' }])(
    'cannot be repartitioned by %o, until its subscription is deleted',
    async (renamed) => {
      const { box, seen, reboot } = await setUp();
      const changed = revenue(seen, { partitions: 8, ...renamed });
      await expect(reboot(changed)).rejects.toMatchObject({ code: 'PROJECTION_REPARTITIONED' });
      const q = await box.connect();
      expect(await q.aggregatedStreams()).toHaveLength(1);
      expect(seen).toEqual([1]);

      await q.subscription('revenue').delete();
      await reboot(changed);
      expect(seen).toEqual([1, 1]);
    },
  );

  test('cannot change its partitioner under a new name', async () => {
    const { seen, reboot } = await setUp({ partitioner: () => 0 });
    await expect(reboot(revenue(seen, { name: 'v2', partitioner: () => 1 }))).rejects.toMatchObject({
      code: 'PROJECTION_REPARTITIONED',
    });
    await reboot(revenue(seen, { name: 'v2', partitioner: () => 0 }));
    expect(seen).toEqual([1, 1]);
  });

  test('can have a successor beside it, or be rebuilt under a new name', async () => {
    const { box, seen, reboot } = await setUp();
    await reboot(revenue(seen, { name: 'v2', partitions: 8 }, 'RevenueV2'));
    await reboot(revenue(seen, { name: 'v3' }));
    expect(seen).toEqual([1, 1, 1]);
    expect(box.logs).toContainEqual(expect.stringContaining('starts anew as "v3"'));
  });
});
