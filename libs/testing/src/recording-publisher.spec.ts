import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import { ClientsModule } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import {
  defaultCodec,
  getPublisherToken,
  InvalidEventError,
  KanthorQ,
  KanthorQModule,
  Publisher,
  Subscribe,
} from 'nestjs-kanthorq';
import { KanthorQClient, KanthorQServer } from 'nestjs-kanthorq/microservices';
import { buildMessage, RecordingPublisher, withRecordingPublishers } from 'nestjs-kanthorq/testing';
import pg from 'pg';
import { lastValueFrom } from 'rxjs';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { databaseUrl, setUp } from '../../../test/support/harness.js';

it('records events as a handler would get them', async () => {
  const publisher = new RecordingPublisher();
  const tx = { query: () => {} };
  const body = { at: new Date(0), items: ['tea'] };
  const bytes = Buffer.from('abc');

  const ids = await publisher.send(
    [
      { subject: 'order.created', body, key: 'order-1', metadata: { by: 'web' }, delay: 5 },
      { subject: 'file.stored', body: bytes, deliverAt: new Date(9) },
    ],
    { tx },
  );
  body.items.push('added later');
  bytes.fill(0);

  expect(publisher.events).toMatchObject([
    {
      id: ids[0],
      body: { at: '1970-01-01T00:00:00.000Z', items: ['tea'] },
      key: 'order-1',
      metadata: { by: 'web' },
      delay: 5,
      tx,
    },
    { id: ids[1], body: Buffer.from('abc'), deliverAt: 9 },
  ]);
  expect(publisher.matching('order.>').map(({ id }) => id)).toEqual([ids[0]]);
  expect(() => publisher.matching('order.>.x')).toThrow('subject filter');
});

it('refuses what the real publisher refuses, in the same words, and records none of the batch', async () => {
  const { publisher: real } = await setUp();
  const recording = new RecordingPublisher();
  const good = { subject: 'a', body: 1 };
  const bad: any[] = [
    { subject: 'a b', body: 1 },
    { subject: 'a' },
    { ...good, id: 'x'.repeat(65) },
    { ...good, body: 1n },
    { ...good, metadata: { big: 'x'.repeat(70_000) } },
    { ...good, tx: {} },
    { ...good, delayMs: 5, dealy: 5 },
    null,
  ];

  for (const events of [...bad, ...bad.map((event) => [good, event])]) {
    const expected = await real.send(events).catch((error) => error);
    expect(expected).toBeInstanceOf(InvalidEventError);
    await expect(recording.send(events)).rejects.toThrow(expected.message);
  }
  await expect(recording.send(good, { query: () => {} } as any)).rejects.toThrow('Its options are: tx');
  expect(recording.events).toEqual([]);
});

it('keeps the first event of an id, until it is cleared', async () => {
  const publisher = new RecordingPublisher();
  await publisher.send({ id: 'x', subject: 'a', body: 1 });
  expect(await publisher.send({ id: 'x', subject: 'a', body: 2 })).toEqual(['x']);
  expect(publisher.events).toMatchObject([{ body: 1 }]);

  publisher.clear();
  await publisher.send({ id: 'x', subject: 'a', body: 3 });
  expect(publisher.events).toMatchObject([{ body: 3 }]);
});

it('refuses a real handle that has no transaction, as production does, and takes any mock', async () => {
  const { box, publisher: real } = await setUp();
  const dataSource = await new DataSource({ type: 'postgres', url: databaseUrl }).initialize();
  onTestFinished(() => dataSource.destroy());
  const recording = new RecordingPublisher();
  const event = { subject: 'a', body: 1 };
  const finished = await dataSource.transaction(async (tx) => (await recording.send(event, { tx }), tx));

  const handles: any[] = [dataSource, dataSource.manager, finished, new pg.Pool(), await box.client(), true];
  for (const options of [...handles.map((tx) => ({ tx })), dataSource.manager] as any[]) {
    const { code, message } = await real.send(event, options).catch((error) => error);
    expect(code).toMatch(/_TRANSACTION$/);
    await expect(recording.send(event, options)).rejects.toMatchObject({ code, message });
    await expect(buildMessage(event).ack(options)).rejects.toMatchObject({ code, message });
  }

  const deepMock = new Proxy({}, { get: () => vi.fn() });
  const others = [{ getRepository: vi.fn(), query: vi.fn() }, deepMock, await box.begin()];
  for (const tx of others) await recording.send(event, { tx });
  expect(recording.events).toHaveLength(1 + others.length);
});

it('records nothing of a send with a duplicate that is an error', async () => {
  const publisher = new RecordingPublisher();
  const send = (...ids: string[]) =>
    publisher.send(
      ids.map((id) => ({ id, subject: 'a', body: 1 })),
      { onDuplicate: 'error' },
    );
  await send('a');
  await expect(send('a', 'b', 'c', 'c')).rejects.toMatchObject({
    name: 'DuplicateEventError',
    ids: ['a', 'c'],
  });
  expect(publisher.events.map(({ id }) => id)).toEqual(['a']);
});

it('fails once on request', async () => {
  const publisher = new RecordingPublisher();
  publisher.failNext(new Error('down'));
  await expect(publisher.send({ subject: 'a', body: 1 })).rejects.toThrow('down');
  await publisher.send({ subject: 'a', body: 2 });
  expect(publisher.events).toMatchObject([{ body: 2 }]);
});

it('uses an asynchronous codec both ways', async () => {
  const publisher = new RecordingPublisher({
    codec: {
      encode: async (body) => defaultCodec.encode({ sealed: body }),
      decode: async (encoded) => (defaultCodec.decode(encoded) as any).sealed,
    },
  });
  await publisher.send({ subject: 'a', body: 1 });
  expect(publisher.events).toMatchObject([{ body: 1, rawBody: Buffer.from('{"sealed":1}') }]);
});

it("boots an app with no database, and records on each stream under the app's limits", async () => {
  @Injectable()
  class Orders {
    constructor(readonly publisher: Publisher) {}

    @Subscribe('order.>')
    onOrder() {}
  }
  const app = await withRecordingPublishers(
    Test.createTestingModule({
      imports: [
        KanthorQModule.forRoot({ limits: { bodyBytes: 10 } }),
        KanthorQModule.forFeature({ streams: ['billing'] }),
      ],
      providers: [Orders],
    }),
  ).compile();
  onTestFinished(() => app.close());
  await app.init();
  const billing = app.get<RecordingPublisher>(getPublisherToken('billing'));

  await app.get(Orders).publisher.send({ subject: 'order.created', body: 1 });
  await billing.send({ subject: 'invoice.sent', body: 2 });

  expect(app.get<RecordingPublisher>(Publisher).events).toMatchObject([{ body: 1 }]);
  expect(billing).toMatchObject({ stream: 'billing', events: [{ body: 2 }] });
  await expect(billing.send({ subject: 'a', body: 'x'.repeat(20) })).rejects.toThrow('the limit is 10');
});

it('records what a client that shares the KanthorQ emits, and refuses what needs a database', async () => {
  const clients = ClientsModule.registerAsync([
    {
      name: 'BUS',
      inject: [KanthorQ],
      useFactory: (kanthorq: KanthorQ) => ({ customClass: KanthorQClient, options: { kanthorq } }),
    },
  ]);
  const builder = Test.createTestingModule({ imports: [KanthorQModule.forRoot(), clients] });
  const app = await withRecordingPublishers(builder).compile();
  onTestFinished(() => app.close());
  await app.init();
  const bus = app.get<KanthorQClient>('BUS');

  await lastValueFrom(bus.emit('order.created', { id: 1 }));
  expect(app.get<RecordingPublisher>(Publisher).events).toMatchObject([
    { subject: 'order.created', body: { id: 1 } },
  ]);
  await expect(lastValueFrom(bus.send('sum', [1]))).rejects.toMatchObject({ code: 'NO_DATABASE' });
  const server = new KanthorQServer({ kanthorq: app.get(KanthorQ) });
  expect(await new Promise((resolve) => void server.listen(resolve))).toBeUndefined();
  await server.close();
});
