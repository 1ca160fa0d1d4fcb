import net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller, Injectable, type ModuleMetadata, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Client, type ClientProxy, ClientsModule, EventPattern } from '@nestjs/microservices';
import { getKanthorQToken, KanthorQ, KanthorQModule, Subscribe, TaskState } from 'nestjs-kanthorq';
import { KanthorQClient, KanthorQServer } from 'nestjs-kanthorq/microservices';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { gate, sandbox, stateOf } from '../../../test/support/harness.js';
import { moduleOf, onEvent, onRequest, transport } from '../../../test/support/transport.js';

type Box = ReturnType<typeof transport>['box'];

const PATIENT = { shutdownTimeout: 20_000 };

async function hybrid(box: Box, metadata: ModuleMetadata, shared = true) {
  const imports = [KanthorQModule.forRoot({ ...box.options, ...PATIENT })];
  const app = await NestFactory.create(moduleOf({ imports, ...metadata }), { logger: false });
  onTestFinished(() => app.close());
  const q = app.get(KanthorQ);
  const server = new KanthorQServer({
    ...(shared ? { kanthorq: q } : box.options),
    consumer: 'billing',
    backoff: 50,
  });
  app.connectMicroservice({ strategy: server });
  return { app, q, server };
}

const isTaking = (q: KanthorQ) => q.status().subscribers.some(({ running }) => running);

async function announcesServers(box: Box) {
  const { app } = await hybrid(box, {});
  return 'getRpcTargetRegistry' in (app as any).container.getModules();
}

describe('a hybrid app that starts its servers before its hooks', () => {
  it.for([true, false])(
    'handles what waited only once it has booted (shared: %s)',
    async (shared, { skip }) => {
      const { box, client } = transport();
      if (!shared && !(await announcesServers(box))) skip();
      const steps: string[] = [];
      const sender = client();
      await lastValueFrom(sender.emit('due', 1));
      const waiting = lastValueFrom(sender.send('price', 'waiting'));
      await expect.poll(() => box.count('kanthorq_requests')).toBe(1);
      const hooks = {
        // The app's own request must not wait for the boot, which waits for it.
        onModuleInit: () => lastValueFrom(sender.send('price', 'own')),
        onApplicationBootstrap: () => void steps.push(`booted, taking: ${isTaking(server.unwrap())}`),
      };
      const { app, server } = await hybrid(
        box,
        {
          controllers: [
            onEvent('due', () => steps.push('event')),
            onRequest('price', (who) => steps.push(who)),
          ],
          providers: [{ provide: 'hooks', useValue: hooks }],
        },
        shared,
      );
      await app.startAllMicroservices();
      await app.init();
      await waiting;
      await expect.poll(() => steps.length).toBe(4);
      expect(steps.slice(0, 2)).toEqual(['own', 'booted, taking: false']);
    },
  );

  it('works without them, and lets no guard discard an event before they have run', async () => {
    const { box } = transport();
    let ready = false;
    @Controller()
    class Invoices {
      @EventPattern('due')
      @UseGuards({ canActivate: () => ready })
      onDue() {}
      onModuleInit = () => void (ready = true);
    }
    const { app, q } = await hybrid(box, { controllers: [Invoices] });
    await app.startAllMicroservices();
    const [id] = await q.publisher().send({ subject: 'due', body: 1 });
    const tasks = q.tasks('billing:due');
    await expect
      .poll(async () => (await tasks.get(id!))?.errors.length, { timeout: 20_000 })
      .toBeGreaterThan(0);
    expect((await tasks.get(id!))?.errors[0]?.message).not.toMatch(/Denied by a guard/);
    expect(box.logs).toContainEqual(expect.stringMatching(/^warn: .*Call app.init\(\) before/));

    await app.init();
    ready = false;
    const [refused] = await q.publisher().send({ subject: 'due', body: 2 });
    await stateOf(q, refused, 'billing:due').toBe(TaskState.Discarded);
    expect((await tasks.get(refused!))?.attemptCount).toBe(1);
  });

  it('starts nothing if it is closed before it has booted', async ({ skip }) => {
    const { box } = transport();
    if (!(await announcesServers(box))) skip();
    const [initializing, destroying, booted] = [gate(), gate(), gate()];
    const hooks = {
      onModuleInit: () => (initializing.open(), destroying.opened),
      onModuleDestroy: () => (destroying.open(), booted.opened),
    };
    const { app, server } = await hybrid(
      box,
      { controllers: [onEvent('due', () => {})], providers: [{ provide: 'hooks', useValue: hooks }] },
      false,
    );
    await app.startAllMicroservices();
    const booting = app.init();
    await initializing.opened;
    const closed = app.close();
    await booting;
    await nextTurn();
    const taking = isTaking(server.unwrap());
    booted.open();
    await closed;
    expect(taking).toBe(false);
  });

  it('starts at once when told to', async () => {
    const { box } = transport();
    const { app, q, server } = await hybrid(box, { controllers: [onEvent('due', () => {})] });
    await app.startAllMicroservices();
    expect(isTaking(q)).toBe(false);
    server.start();
    expect(isTaking(q)).toBe(true);
  });
});

describe('at shutdown, a running handler can ask its own app', () => {
  /** Its `run` asks only once the server has begun to stop. */
  function asker(sender: ClientProxy) {
    const [began, closing] = [gate(), gate()];
    const answers: unknown[] = [];
    return {
      answers,
      async run() {
        began.open();
        await closing.opened;
        answers.push(await lastValueFrom(sender.send('price', 1)));
      },
      async closeMeanwhile(app: { close(): Promise<void> }, stopping: () => boolean) {
        await began.opened;
        const closed = app.close();
        await expect.poll(stopping).toBe(true);
        closing.open();
        await closed;
      },
    };
  }
  const price = onRequest('price', () => 7);

  it.each(['hybrid', 'standalone'])('from @Subscribe in a %s app', async (kind) => {
    const { box, client } = transport();
    const handler = asker(client());
    @Injectable()
    class Orders {
      @Subscribe('order', { consumer: 'orders' })
      onOrder() {
        return handler.run();
      }
    }
    const metadata = { controllers: [price], providers: [Orders] };
    const start = async () => {
      if (kind === 'hybrid') {
        const { app } = await hybrid(box, metadata);
        return (await app.init()).startAllMicroservices();
      }
      const imports = [KanthorQModule.forRoot({ ...box.options, ...PATIENT })];
      const app = await NestFactory.createMicroservice(moduleOf({ imports, ...metadata }), {
        inject: [KanthorQ],
        useFactory: (kanthorq: KanthorQ) => ({ strategy: new KanthorQServer({ kanthorq }) }),
        logger: false,
      });
      await app.listen();
      return app;
    };
    const app = await start();
    const q = app.get(KanthorQ);
    await q.publisher().send({ subject: 'order', body: 1 });
    await handler.closeMeanwhile(app, () => !isTaking(q));
    expect(handler.answers).toEqual([7]);
  });

  it('from @Subscribe on another instance', async () => {
    const { box, client } = transport();
    const handler = asker(client({ requestTimeout: 10_000 }));
    @Injectable()
    class Orders {
      @Subscribe('order', { consumer: 'orders', instance: 'other' })
      onOrder() {
        return handler.run();
      }
    }
    const imports = [
      KanthorQModule.forRoot({ ...box.options, ...PATIENT }),
      KanthorQModule.forRoot({ ...sandbox().options, ...PATIENT, instance: 'other' }),
    ];
    const { app, q } = await hybrid(box, { imports, controllers: [price], providers: [Orders] });
    await (await app.init()).startAllMicroservices();
    const other = app.get<KanthorQ>(getKanthorQToken('other'));
    await other.publisher().send({ subject: 'order', body: 1 });
    await handler.closeMeanwhile(app, () => !isTaking(q));
    expect(handler.answers).toEqual([7]);
  });

  it.each(['emit', 'send'] as const)(
    "from a handler of %s, while others' requests are left",
    async (method) => {
      const { box, serve, client } = transport();
      const sender = client();
      const handler = asker(sender);
      const run = async () => {
        await handler.run();
        return 'done';
      };
      const { app, q } = await serve(
        [price, (method === 'emit' ? onEvent : onRequest)('order', run)],
        PATIENT,
      );
      const sent = lastValueFrom(sender[method]('order', 1));
      let foreign: Promise<unknown> | undefined;
      let stored = false;
      await handler.closeMeanwhile(app, () => {
        if (isTaking(q)) return false;
        foreign ??= box
          .query(
            `INSERT INTO ${box.schema}.kanthorq_requests
           VALUES (gen_random_uuid(), gen_random_uuid(), 'default', 'price', '1', 'json', '{}', 1e14)`,
          )
          .then(() => (stored = true));
        return stored;
      });
      await sent;
      expect(handler.answers).toEqual([7]);
      expect(await box.count('kanthorq_requests', 'claim IS NULL')).toBe(1);
    },
  );
});

it("answers no more once it has closed, if its KanthorQ is another app's", async ({ skip }) => {
  const { box, serve, client } = transport();
  if (!(await announcesServers(box))) skip();
  const { app: owner, q: kanthorq } = await hybrid(box, {});
  await owner.init();
  const { app } = await serve([onRequest('who', () => 'closed')], { kanthorq });
  await app.close();
  await expect(lastValueFrom(client({ requestTimeout: 500 }).send('who', 1))).rejects.toMatchObject({
    code: 'REQUEST_NOT_TAKEN',
  });
});

describe('a client', () => {
  it('holds up neither the boot nor the shutdown if the database is silent', async () => {
    const { box } = transport();
    const sockets: net.Socket[] = [];
    const silent = net.createServer((socket) => sockets.push(socket.on('error', () => {})));
    await new Promise<void>((resolve) => silent.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void (sockets.forEach((socket) => socket.destroy()), silent.close()));
    const connection = {
      host: '127.0.0.1',
      port: (silent.address() as net.AddressInfo).port,
      connectionTimeoutMillis: 600_000,
    };
    const options = { ...box.options, connection, queryTimeout: 600_000 };
    const imports = [ClientsModule.register([{ name: 'BUS', customClass: KanthorQClient, options }])];
    const app = await NestFactory.createApplicationContext(moduleOf({ imports }), { logger: false });
    await app.close();
    expect([sockets.length > 0, box.logs]).toEqual([true, []]);
  });

  it('ends as the last of connect and close leaves it, and so does a server', async () => {
    const { box, serve, client } = transport();
    const { server } = await serve([onRequest('echo', (data) => data)]);
    await Promise.all([server.close(), server.listen(() => {})]);
    const sender = client();
    const statuses: string[] = [];
    sender.status.subscribe((status) => statuses.push(status));
    const first = await sender.connect();
    sender.emit('a', 1);
    await Promise.all([sender.close(), sender.connect()]);
    expect([first.status().connected, sender.unwrap().status().connected]).toEqual([false, true]);
    expect([statuses.at(-1), await box.count('kanthorq_stream_default')]).toEqual(['connected', 1]);
    expect(await lastValueFrom(sender.send('echo', 1))).toBe(1);

    const [, last] = await Promise.all([sender.close(), sender.connect(), sender.close()]);
    expect(() => sender.unwrap()).toThrow(/connect\(\) on a client/);
    await expect.poll(() => [last.status().connected, statuses.at(-1)]).toEqual([false, 'disconnected']);
  });

  it('can be made by @Client', async () => {
    const { box, serve } = transport();
    @Injectable()
    class Checkout {
      @Client({ customClass: KanthorQClient, options: box.options })
      bus!: ClientProxy;
    }
    const { app } = await serve([onRequest('echo', (data) => data)], {}, { providers: [Checkout] });
    expect(await lastValueFrom(app.get(Checkout).bus.send('echo', 1))).toBe(1);
  });
});
