import 'reflect-metadata';
import { Controller, Injectable, type ModuleMetadata } from '@nestjs/common';
import { EventPattern, Payload } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  InjectPublisher,
  KanthorQ,
  KanthorQModule,
  type Message,
  Publisher,
  Subscribe,
} from 'nestjs-kanthorq';
import { KanthorQServer } from 'nestjs-kanthorq/microservices';
import { drain, IsolatedSchema } from 'nestjs-kanthorq/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databaseUrl as connection, sandbox } from '../../../test/support/harness.js';

function isolated() {
  const schema = new IsolatedSchema();
  onTestFinished(() => schema.drop());
  return schema;
}

async function compile(schema: IsolatedSchema, metadata: ModuleMetadata) {
  const app = await schema.compile(Test.createTestingModule(metadata), { logger: false });
  onTestFinished(() => app.close().catch(() => {}));
  return app;
}

function schemasOf({ name }: IsolatedSchema) {
  return sandbox().query('SELECT nspname FROM pg_namespace WHERE starts_with(nspname, $1)', [name]);
}

@Injectable()
class Inbox {
  bodies: unknown[] = [];

  @Subscribe('>', { backoff: 3_600_000 })
  onEvent({ event, task }: Message) {
    if (event.body === 'flaky' && task.attemptCount < 3) throw new Error('not yet');
    this.bodies.push(event.body);
  }
}

const inboxApp = { imports: [KanthorQModule.forRoot({ connection })], providers: [Inbox] };

describe('IsolatedSchema', () => {
  it('keeps two tests apart', async () => {
    const one = await (await compile(isolated(), inboxApp)).init();
    const two = await (await compile(isolated(), inboxApp)).init();

    await one.get(Publisher).send({ subject: 'a', body: 1 });
    await two.get(Publisher).send({ subject: 'a', body: 2 });
    await drain([one, two]);

    expect([one.get(Inbox).bodies, two.get(Inbox).bodies]).toEqual([[1], [2]]);
  });

  it("drops its schema through TypeORM's settings, after the app has closed", async () => {
    const schema = isolated();
    const typeOrm = TypeOrmModule.forRoot({ type: 'postgres', url: connection });
    const app = await compile(schema, { imports: [typeOrm, KanthorQModule.forRoot({ migrate: false })] });
    await app.close();
    expect(await schemasOf(schema)).toEqual([{ nspname: schema.name }]);

    await schema.drop();
    expect(await schemasOf(schema)).toEqual([]);
  });

  it('drops the schema of an app that failed to compile', async () => {
    const schema = isolated();
    const broken = {
      provide: 'broken',
      inject: [Publisher],
      useFactory: () => Promise.reject(new Error('no')),
    };
    await expect(compile(schema, { ...inboxApp, providers: [broken] })).rejects.toThrow('no');
    expect(await schemasOf(schema)).toHaveLength(1);

    await schema.drop();
    expect(await schemasOf(schema)).toEqual([]);
  });

  it('closes what it connected, and can be used again', async () => {
    const schema = isolated();
    const q = await schema.connect({ connection });
    const [id] = await q.publisher().send({ subject: 'a', body: 1 });
    expect(await (await schema.connect({ connection })).stream().getEvent(id!)).toMatchObject({ body: 1 });

    await schema.drop();

    expect(q.status().connected).toBe(false);
    expect(await (await schema.connect({ connection })).stream().getEvent(id!)).toBeUndefined();
  });
});

describe('drain', () => {
  it('leaves what is delayed or waits for a retry, unless it is asked', async () => {
    const app = await (await compile(isolated(), inboxApp)).init();
    await app.get(Publisher).send([
      { subject: 'a', body: 'now' },
      { subject: 'a', body: 'later', delay: 3_600_000 },
      { subject: 'a', body: 'flaky' },
    ]);

    await drain(app);
    expect(app.get(Inbox).bodies).toEqual(['now']);

    await drain(app, { delayed: true });
    expect(app.get(Inbox).bodies).toEqual(['now', 'later', 'flaky']);
  });

  it('follows events back and forth between the instances of an app', async () => {
    @Injectable()
    class Rally {
      seen: number[] = [];

      constructor(
        readonly left: Publisher,
        @InjectPublisher({ instance: 'right' }) readonly right: Publisher,
      ) {}

      @Subscribe('ball')
      onLeft({ event }: Message<number>) {
        return this.hit(event.body, this.right);
      }

      @Subscribe('ball', { instance: 'right' })
      onRight({ event }: Message<number>) {
        return this.hit(event.body, this.left);
      }

      async hit(count: number, to: Publisher) {
        this.seen.push(count);
        if (count < 9) await to.send({ subject: 'ball', body: count + 1, delay: 3_600_000 });
      }
    }
    const schema = isolated();
    const app = await compile(schema, {
      imports: [
        KanthorQModule.forRoot({ connection }),
        KanthorQModule.forRoot({ connection, instance: 'right', schema: 'right' }),
      ],
      providers: [Rally],
    });
    await app.init();

    await app.get(Publisher).send({ subject: 'ball', body: 0 });
    await drain(app, { delayed: true });

    expect(app.get(Rally).seen).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(await schemasOf(schema)).toHaveLength(2);
    await schema.drop();
    expect(await schemasOf(schema)).toEqual([]);
  });

  it.each(['standalone', 'hybrid'])('runs the @EventPattern handlers of a %s microservice', async (kind) => {
    @Controller()
    class Billing {
      bodies: unknown[] = [];

      @EventPattern('order.created')
      onOrder(@Payload() body: unknown) {
        this.bodies.push(body);
      }
    }
    const q = await isolated().connect({ connection, logger: false });
    const module = await Test.createTestingModule({ controllers: [Billing] }).compile();
    const options = {
      strategy: new KanthorQServer({ kanthorq: q, consumer: 'billing' }),
      logger: false as const,
    };
    const app =
      kind === 'hybrid' ? module.createNestApplication(options) : module.createNestMicroservice(options);
    onTestFinished(() => app.close());
    await (
      'connectMicroservice' in app && kind === 'hybrid' ? app.connectMicroservice(options) : (app as any)
    ).listen();

    await q.publisher().send({ subject: 'order.created', body: 1, delay: 3_600_000 });
    await drain(app, { delayed: true });

    expect(module.get(Billing).bodies).toEqual([1]);
  });

  it('says so when no handler runs, or when it is given something else', async () => {
    const app = await compile(isolated(), inboxApp);
    await expect(drain(app)).rejects.toMatchObject({ code: 'NOTHING_TO_DRAIN' });
    await expect(drain(app.get(KanthorQ))).rejects.toThrow('Await app.init()');
    await expect(drain(undefined as any)).rejects.toThrow('must be a Nest app');
  });
});
