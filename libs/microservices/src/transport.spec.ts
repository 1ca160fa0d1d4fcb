import { Controller, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientsModule, EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { KanthorQ, KanthorQModule, type Message, Subscribe } from 'nestjs-kanthorq';
import { KANTHORQ_TRANSPORT, KanthorQClient, KanthorQServer } from 'nestjs-kanthorq/microservices';
import { inspect } from 'node:util';
import { lastValueFrom, of } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collect, gate } from '../../../test/support/harness.js';
import { moduleOf, onEvent, onRequest, transport, valuesOf } from '../../../test/support/transport.js';

describe('in an app', () => {
  it('works through ClientsModule, with status, on and unwrap', async () => {
    const { box } = transport();
    const server = new KanthorQServer({ ...box.options, consumer: 'billing' });
    const AppModule = moduleOf({
      imports: [ClientsModule.register([{ name: 'BUS', customClass: KanthorQClient, options: box.options }])],
      controllers: [onEvent('a', () => {}), onRequest({ cmd: 'sum' }, ([a, b]) => a + b)],
    });
    const app = await NestFactory.createMicroservice(AppModule, { strategy: server, logger: false });
    const heard: string[] = [];
    app.status.subscribe((status) => heard.push(status));
    app.on('connect', () => heard.push('connect'));
    server.on('disconnect', () => heard.push('disconnect'));
    server.on('completed', ({ consumer }) => heard.push(consumer));
    expect(() => server.unwrap()).toThrow(/Await listen/);
    await app.listen();

    const client = app.get<KanthorQClient>('BUS');
    expect([app.unwrap(), client.unwrap()]).toEqual([expect.any(KanthorQ), expect.any(KanthorQ)]);
    expect(await lastValueFrom(client.send({ cmd: 'sum' }, [1, 2]))).toBe(3);
    await lastValueFrom(client.emit('a', 1));
    await server.unwrap().drain();
    await app.close();
    expect(heard).toEqual(['connected', 'connect', 'billing:a', 'disconnected', 'disconnect']);
    expect(() => client.unwrap()).toThrow(/connect\(\) on a client/);
  });

  it('closes a client that is a provider of its own, once its events are stored', async () => {
    const { box } = transport();
    const client = new KanthorQClient(box.options);
    onTestFinished(() => client.close());
    const providers = [{ provide: 'BUS', useFactory: () => client }];
    const app = await NestFactory.createApplicationContext(moduleOf({ providers }), { logger: false });
    const q = client.unwrap();
    client.emit('a', 1);
    await app.close();
    expect(q.status().connected).toBe(false);
    expect(await box.count('kanthorq_stream_default')).toBe(1);
  });

  it("shares the module's KanthorQ in a hybrid app, and runs handlers only while the app is whole", async () => {
    const { box, client } = transport();
    const steps: string[] = [];
    const closing = gate();
    @Injectable()
    class Service {
      onApplicationBootstrap = () => void steps.push('booted');
      onModuleDestroy = () => void steps.push('destroyed');
      @Subscribe('a', { consumer: 'plain' })
      handle({ event }: Message) {
        subscribed.push(event.body);
      }
    }
    const subscribed: unknown[] = [];
    const slow = onEvent('a', async () => {
      steps.push('began');
      await closing.opened;
      steps.push('ended');
    });
    await lastValueFrom(client().emit('a', 'waiting'));
    const imports = [KanthorQModule.forRoot({ ...box.options, shutdownTimeout: 10_000 })];
    const app = await NestFactory.create(moduleOf({ imports, controllers: [slow], providers: [Service] }), {
      logger: false,
    });
    const q = app.get(KanthorQ);
    const server = new KanthorQServer({ kanthorq: q, consumer: 'billing', autoStart: false });
    app.connectMicroservice({ strategy: server });
    await app.startAllMicroservices();
    await q.drain();
    await app.init();
    server.start();
    await expect.poll(() => [steps, subscribed]).toEqual([['booted', 'began'], ['waiting']]);

    const closed = app.close();
    await expect.poll(() => q.status().subscribers.some(({ running }) => running)).toBe(false);
    closing.open();
    await closed;
    expect(steps).toEqual(['booted', 'began', 'ended', 'destroyed']);
  });

  it('leaves a shared KanthorQ open, and fails requests once its owner closes it', async () => {
    const { box, serve, client } = transport();
    const kanthorq = await box.connect({ pollInterval: 50 });
    const { app } = await serve([onRequest('echo', (data) => data)], { kanthorq });
    const sender = client({ kanthorq });
    expect(await lastValueFrom(sender.send('echo', 1))).toBe(1);
    await Promise.all([app.close(), sender.close()]);
    expect(kanthorq.status()).toMatchObject({ connected: true, subscribers: [] });
    await kanthorq.close();
    await expect(lastValueFrom(sender.send('echo', 1))).rejects.toMatchObject({ code: 'CLOSED' });
  });

  it('serves the handlers of its own transport', async () => {
    @Controller()
    class Mixed {
      @EventPattern('ours', KANTHORQ_TRANSPORT) ours(_: unknown) {}
      @EventPattern('nats', Transport.NATS) nats(_: unknown) {}
      @MessagePattern('any') any() {}
    }
    const { serve } = transport();
    const patterns = async (options = {}) => [...(await serve([Mixed], options)).server.getHandlers().keys()];
    expect(await patterns()).toEqual(['ours', 'any']);
    expect(await patterns({ transportId: Transport.NATS })).toEqual(['nats', 'any']);
  });

  it("calls Nest's processing hooks around each handler", async () => {
    const { serve, client } = transport();
    const steps: string[] = [];
    const { server, q } = await serve([
      onEvent('a', () => steps.push('event')),
      onRequest('b', () => steps.push('request')),
    ]);
    server.setOnProcessingStartHook((_, __, done) => void (steps.push('start'), done()));
    server.setOnProcessingEndHook(() => steps.push('end'));
    await lastValueFrom(client().send('b', 1));
    await q.publisher().send({ subject: 'a', body: 1 });
    await q.drain();
    expect(steps).toEqual(['start', 'request', 'end', 'start', 'event', 'end']);
  });
});

describe('serializers', () => {
  it.each([
    [
      'text',
      { serialize: (packet: any) => JSON.stringify(packet) },
      { deserialize: (text: any) => JSON.parse(text) },
    ],
    [
      'an envelope',
      { serialize: (inner: any) => ({ v: 1, inner }) },
      { deserialize: async ({ inner }: any) => inner },
    ],
    [
      'other data',
      { serialize: (packet: any) => ('data' in packet ? { ...packet, data: [packet.data] } : packet) },
      { deserialize: (packet: any) => ('data' in packet ? { ...packet, data: packet.data[0] } : packet) },
    ],
  ])('may turn a packet into %s', async (_, serializer, deserializer) => {
    const { serve, client } = transport();
    const seen: unknown[] = [];
    const handlers = [onEvent('a', (data) => seen.push(data)), onRequest('twice', (data) => of(data, data))];
    const { q } = await serve(handlers, { serializer, deserializer });
    const plain = await collect(q);
    const sender = client({ serializer, deserializer });
    expect(await valuesOf(sender.send('twice', { n: 1 }))).toEqual([{ n: 1 }, { n: 1 }]);
    await lastValueFrom(sender.emit('a', { n: 2 }));
    await q.drain();
    expect(seen).toEqual([{ n: 2 }]);
    expect(plain.bodies()).not.toEqual([{ n: 2 }]);
  });

  it("that throw on the server fail the caller's request at once", async () => {
    const { serve, client } = transport();
    const broken = () => {
      throw new Error('broken');
    };
    await serve([onRequest('in', () => 1)], { deserializer: { deserialize: broken } });
    await serve([onRequest('out', () => 1)], { serializer: { serialize: broken } });
    await expect(lastValueFrom(client().send('in', 1))).rejects.toThrow(
      /cannot read the request "in": broken/,
    );
    await expect(lastValueFrom(client().send('out', 1))).rejects.toThrow(/cannot be serialized: broken/);
  });
});

describe('mistakes', () => {
  it('in options are refused', async () => {
    const { box, serve } = transport();
    const kanthorq = await box.connect();
    expect(() => new KanthorQClient({})).toThrow(/needs "connection"/);
    expect(() => new KanthorQClient({ kanthorq, schema: 'x' })).toThrow(/"schema" would have no effect/);
    expect(() => new KanthorQClient({ kanthorq, requestTimeout: 0 })).toThrow(
      /"requestTimeout" of KanthorQClient/,
    );
    expect(() => new KanthorQServer({ kanthorq, queue: 'x' } as never)).toThrow(/no option "queue"/);
    expect(() => new KanthorQServer({ kanthorq }).on('message' as never, (() => {}) as never)).toThrow(
      /"connect" or/,
    );
    await expect(serve([onEvent('a', () => {})], { consumer: undefined })).rejects.toThrow(
      /needs "consumer"/,
    );
    await expect(serve([onEvent('a'.repeat(300), () => {})])).rejects.toThrow(/too long/);
  });

  it('in the connection fail listen, and show no password', async () => {
    const { box, serve } = transport();
    const url = Object.assign(new URL(box.options.connection), { pathname: '/absent', password: 'hunter2' });
    const error = await serve([], { connection: url.href }).catch((reason: unknown) => reason);
    expect(error).toMatchObject({ code: 'CONNECTION_FAILED' });
    const client = new KanthorQClient({ connection: url.href });
    onTestFinished(() => client.close());
    expect(
      inspect([error, client, new KanthorQServer({ connection: url.href })], { depth: 9 }),
    ).not.toContain('hunter2');
  });
});
