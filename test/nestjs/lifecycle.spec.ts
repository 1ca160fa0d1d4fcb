import { Controller, Global, Injectable, Module, Post, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Server } from '@nestjs/microservices';
import { KanthorQ, KanthorQModule, type Message, Publisher, Subscribe, TaskState } from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { aborted, gate, range, sandbox } from '../support/harness.js';
import { boot, compile, countedConnection, typeOrm } from './app.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** A provider that publishes from every hook, and notes when each has ended. */
function publishingHooks(name: string, timeline: string[]) {
  const hooks = (publisher: Publisher) =>
    HOOKS.map((hook) => [
      hook,
      async () => {
        await publisher.send({ subject: 'hook', body: hook });
        timeline.push(`${name} ${hook}`);
      },
    ]);
  return {
    provide: name,
    inject: [Publisher],
    useFactory: (publisher: Publisher) => Object.fromEntries(hooks(publisher)),
  };
}

class IdleServer extends Server {
  listen(ready: () => void) {
    ready();
  }
  close() {}
  on() {}
  unwrap<T>() {
    return undefined as T;
  }
}

const quiet = { logger: false, abortOnError: false } as const;
const KINDS: Record<string, (root: Type) => Promise<{ close(): Promise<unknown>; get(type: Type): any }>> = {
  'a standalone context': (root) => NestFactory.createApplicationContext(root, quiet),
  'an HTTP app': async (root) => (await NestFactory.create(root, quiet)).init(),
  'a testing module': async (root) =>
    (await compile({ imports: [root] })).createNestApplication(quiet).init(),
  'a microservice': async (root) => {
    const app = await NestFactory.createMicroservice(root, { ...quiet, strategy: new IdleServer() });
    await app.listen();
    return app;
  },
  'a hybrid app': async (root) => {
    const app = await NestFactory.create(root, quiet);
    app.connectMicroservice({ strategy: new IdleServer() });
    await app.startAllMicroservices();
    return app.init();
  },
};

describe.for(['first', 'last', 'nested'])('with KanthorQModule imported %s', (place) => {
  test.for(Object.keys(KINDS))('%s runs handlers between its boot and its shutdown', async (kind) => {
    const box = sandbox();
    const { connection, open } = countedConnection(box);
    const timeline: string[] = [];
    const [started, finish] = [gate(), gate()];
    @Injectable()
    class Worker {
      constructor(
        private readonly db: DataSource,
        private readonly publisher: Publisher,
      ) {}

      @Subscribe('hook', { concurrency: 1, start: 'next' })
      async run() {
        timeline.push('handler starts');
        started.open();
        await finish.opened;
        await this.db.transaction((tx) => this.publisher.send({ subject: 'done', body: 1 }, { tx }));
        timeline.push('handler ends');
      }
    }
    @Global()
    @Module({ providers: [publishingHooks('global', timeline)] })
    class Shared {}
    @Module({ providers: [Worker, publishingHooks('feature', timeline)] })
    class Feature {}
    const root = KanthorQModule.forRoot({ ...box.options, connection, shutdownTimeout: 20_000 });
    @Module({ imports: [root] })
    class Infrastructure {}
    const others = [Shared, typeOrm(), Feature];
    @Module({
      imports: place === 'first' ? [root, ...others] : [...others, place === 'last' ? root : Infrastructure],
      providers: [publishingHooks('root', timeline)],
    })
    class App {}

    const app = await KINDS[kind]!(App);
    await started.opened;
    const q: KanthorQ = app.get(KanthorQ);
    const closed = app.close();
    await expect.poll(() => q.status().subscribers[0]?.running).toBe(false);
    finish.open();
    await closed;

    // Three providers, with two hooks before the handler and three after it.
    expect(timeline.slice(6, 8)).toEqual(['handler starts', 'handler ends']);
    expect(timeline).toHaveLength(17);
    expect(await box.count('kanthorq_stream_default')).toBe(16);
    expect(await box.count('kanthorq_consumer_worker_run', `state = ${TaskState.Completed}`)).toBe(1);
    await expect.poll(open).toBe(0);
  });
});

test('an HTTP request that outlasts the drain can still publish', async () => {
  const box = sandbox();
  const [arrived, drained] = [gate(), gate()];
  @Controller()
  class Orders {
    constructor(private readonly publisher: Publisher) {}

    @Post()
    async place() {
      arrived.open();
      await drained.opened;
      return this.publisher.send({ subject: 'late', body: 1, id: 'late' });
    }

    beforeApplicationShutdown() {
      drained.open();
    }
  }
  const module = await compile({ imports: [KanthorQModule.forRoot(box.options)], controllers: [Orders] });
  const app = module.createNestApplication(quiet);
  await app.listen(0, '127.0.0.1');

  const response = fetch(await app.getUrl(), { method: 'POST', headers: { connection: 'close' } });
  await arrived.opened;
  await app.close();

  expect(await (await response).json()).toEqual(['late']);
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('at shutdownTimeout handlers are aborted, and no task has lost a retry', async () => {
  const reasons: unknown[] = [];
  const started = gate();
  class Stuck {
    @Subscribe('>', { concurrency: 1 })
    async run({ signal }: Message) {
      started.open();
      reasons.push(await aborted(signal));
      await new Promise(() => {});
    }
  }
  const { app, box, publisher } = await boot({ providers: [Stuck] }, { shutdownTimeout: 50 });
  await publisher.send(range(3).map((body) => ({ subject: 'a', body })));
  await started.opened;
  await app.close();
  expect(reasons).toMatchObject([{ code: 'SHUTDOWN' }]);

  const retries: number[] = [];
  class Next {
    @Subscribe('>', { consumer: 'stuck_run' })
    run({ task }: Message) {
      retries.push(task.retryCount);
    }
  }
  await (await boot({ providers: [Next] }, {}, box)).q.drain();
  expect(retries).toEqual([0, 0, 0]);
});

test('a testing module that never boots can publish, runs no handler, and closes', async () => {
  const box = sandbox();
  const { connection, open } = countedConnection(box);
  class Jobs {
    @Subscribe('>') run() {}
  }
  const app = await compile({
    imports: [KanthorQModule.forRoot({ ...box.options, connection })],
    providers: [Jobs],
  });
  await app.get(Publisher).send({ subject: 'a', body: 1 });
  expect(app.get(KanthorQ).status().subscribers).toEqual([]);

  await app.close();
  await expect.poll(open).toBe(0);
});
