import 'reflect-metadata';
import { once } from 'node:events';
import net from 'node:net';
import { Controller, Get } from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { Test } from '@nestjs/testing';
import {
  KanthorQ,
  KanthorQModule,
  type KanthorQModuleOptions,
  MessageHandlerRegister,
} from 'nestjs-kanthorq';
import { KanthorQHealthIndicator } from 'nestjs-kanthorq/terminus';
import { expect, it, onTestFinished } from 'vitest';
import { collect, databaseUrl, gate, range, sandbox } from '../../../test/support/harness.js';

@Controller('health')
class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly kanthorq: KanthorQHealthIndicator,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    return this.health.check([() => this.kanthorq.check('queue', { timeout: 3000 })]);
  }
}

async function start(options: KanthorQModuleOptions = {}, box = sandbox()) {
  const module = await Test.createTestingModule({
    imports: [KanthorQModule.forRoot({ ...box.options, ...options }), TerminusModule],
    controllers: [HealthController],
    providers: [KanthorQHealthIndicator],
  }).compile();
  const app = module.createNestApplication({ logger: false });
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  const indicator = app.get(KanthorQHealthIndicator);
  return {
    app,
    box,
    indicator,
    check: async (given: Parameters<typeof indicator.check>[1] = {}) =>
      (await indicator.check('queue', { timeout: 20_000, ...given })).queue,
    async get() {
      const response = await fetch(`${await app.getUrl()}/health`);
      return { code: response.status, body: (await response.json()) as any };
    },
  };
}

/** A way to the test's PostgreSQL that can go silent, or refuse. */
async function unreliableLink() {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port || 5432) };
  const sockets: net.Socket[] = [];
  let state: 'open' | 'silent' | 'refusing' = 'open';
  const server = net.createServer((near) => {
    if (state === 'refusing') return void near.destroy();
    const far = net.connect(target);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.push(from);
      from.on('data', (data) => state === 'open' && to.write(data));
      from.on('error', () => {}).on('close', () => to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  url.host = `127.0.0.1:${(server.address() as net.AddressInfo).port}`;
  return {
    url: url.href,
    set(next: typeof state) {
      state = next;
      if (next !== 'silent') for (const socket of sockets.splice(0)) socket.destroy();
    },
  };
}

const events = (count: number) => range(count).map((body) => ({ subject: 'a', body }));

it('answers 200 with its subscribers, and 503 once one has stopped by itself', async () => {
  const { app, box, get } = await start();
  const q = app.get(KanthorQ);
  await collect(q);
  await collect(await box.connect(), { consumer: 'elsewhere' });

  expect(await get()).toMatchObject({
    code: 200,
    body: {
      info: {
        queue: {
          status: 'up',
          connected: true,
          subscribers: [{ kind: 'consumer', name: 'worker', running: true, lag: 0 }],
        },
      },
    },
  });

  await q.consumer('worker').delete();
  await expect.poll(get).toMatchObject({
    code: 503,
    body: { error: { queue: { message: 'The consumer "worker" is not running.' } } },
  });
});

it('is down while a consumer is over maxLag, unless it is paused', async () => {
  const { app, check } = await start();
  const q = app.get(KanthorQ);
  const { open, opened } = gate();
  const worker = await collect(q, { concurrency: 1, batchSize: 1 }, () => opened);
  await q.publisher().send(events(50));
  await worker.reach(1);

  expect(await check()).toMatchObject({ status: 'up' });
  expect(await check({ maxLag: 10 })).toMatchObject({
    status: 'down',
    message: expect.stringContaining('maxLag is 10'),
  });
  await q.consumer('worker').pause();
  expect(await check({ maxLag: 10 })).toMatchObject({ status: 'up', subscribers: [{ paused: true }] });

  await q.consumer('worker').resume();
  open();
  await q.drain();
  expect(await check({ maxLag: 0 })).toMatchObject({ status: 'up' });
});

it('reports the lag of a subscription', async () => {
  const { app, check } = await start();
  const store = await app.get(KanthorQ).store('orders');
  await store.write(
    'order-1',
    range(3).map((data) => ({ type: 'a', data })),
  );
  const merged = await store.aggregatedStream({ name: 'all', streamWildcards: ['%'] });
  const handlers = new MessageHandlerRegister().on('a', () => Promise.reject(new Error('stuck')));
  await (await merged.subscription({ name: 'view', handlers })).start();

  expect(await check({ maxLag: 2 })).toMatchObject({
    status: 'down',
    subscribers: [{ kind: 'subscription', name: 'view', running: true, lag: 3 }],
  });
});

it('is down when a required subscriber is missing', async () => {
  const { app, check } = await start();
  expect(await check({ required: ['worker'] })).toMatchObject({ status: 'down' });
  await collect(app.get(KanthorQ));
  expect(await check({ required: ['worker'] })).toMatchObject({ status: 'up' });
});

it('answers while the database is silent or gone, names no server, and recovers', async () => {
  const box = sandbox();
  const link = await unreliableLink();
  const { check, get } = await start({ connection: link.url, queryTimeout: 600_000 }, box);

  link.set('silent');
  expect(await check({ timeout: 50 })).toMatchObject({
    status: 'down',
    connected: false,
    message: 'PostgreSQL did not answer within 50 ms.',
  });

  link.set('refusing');
  const { code, body } = await get();
  expect(code).toBe(503);
  expect(body.error.queue.message).toMatch(/^PostgreSQL could not be read \([A-Z_]+\)\.$/);

  link.set('open');
  await expect.poll(get).toMatchObject({ code: 200 });
});

it('checks a named instance or a given KanthorQ, and names a mistake', async () => {
  const { box, check, indicator } = await start({ instance: 'billing' });
  const closed = await box.connect();
  await closed.close();

  expect(await check({ instance: 'billing' })).toMatchObject({ status: 'up' });
  expect(await check({ kanthorq: closed })).toMatchObject({ status: 'down', connected: false });
  await expect(indicator.check()).rejects.toMatchObject({ code: 'INSTANCE_NOT_FOUND' });
  await expect(check({ lag: 1 } as any)).rejects.toThrow('has no option "lag"');
  await expect(indicator.check({ maxLag: 1 } as any)).rejects.toThrow('The key of');
});
