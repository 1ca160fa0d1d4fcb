import { Controller, Inject, Injectable, Logger, Module } from '@nestjs/common';
import {
  getKanthorQToken,
  getPublisherToken,
  InjectKanthorQ,
  InjectPublisher,
  KanthorQ,
  KanthorQModule,
  type Message,
  Publisher,
  Subscribe,
  TaskState,
} from 'nestjs-kanthorq';
import { DataSource } from 'typeorm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { sandbox } from '../support/harness.js';
import { boot, compile, typeOrm } from './app.js';

test('an app publishes in its TypeORM transaction, and @Subscribe handles what commits', async () => {
  @Injectable()
  class Orders {
    constructor(
      private readonly db: DataSource,
      private readonly publisher: Publisher,
    ) {}

    place(id: number, fail = false) {
      return this.db.transaction(async (tx) => {
        await this.publisher.send({ subject: 'order.created', body: { id } }, { tx });
        if (fail) throw new Error('out of stock');
      });
    }
  }
  @Injectable()
  class Mailer {
    sent: number[] = [];

    @Subscribe('order.>')
    async onOrder({ event }: Message<{ id: number }>) {
      this.sent.push(event.body.id);
    }
  }
  const { app, q } = await boot(
    { imports: [typeOrm()], providers: [Orders, Mailer] },
    { connection: undefined },
  );

  await expect(app.get(Orders).place(1, true)).rejects.toThrow('out of stock');
  await app.get(Orders).place(2);
  await q.drain();

  expect(app.get(Mailer).sent).toEqual([2]);
  expect(await q.consumers()).toMatchObject([{ name: 'mailer_on_order', subjects: ['order.>'] }]);
});

test('a handler that throws is retried, and its error is recorded', async () => {
  class Flaky {
    @Subscribe('>', { backoff: 0 })
    run({ task }: Message) {
      if (task.attemptCount === 1) throw new Error('not yet');
    }
  }
  const { q, deliver } = await boot({ providers: [Flaky] });

  expect(await q.tasks('flaky_run').get(await deliver())).toMatchObject({
    state: TaskState.Completed,
    errors: [{ message: 'not yet' }],
  });
});

test('forRootAsync takes a factory, a class or an existing provider', async () => {
  const box = sandbox();
  const asked: string[] = [];
  @Injectable()
  class Config {
    createKanthorQOptions(instance: string) {
      asked.push(instance);
      return box.options;
    }
  }
  @Module({ providers: [Config, { provide: 'schema', useValue: box.schema }], exports: [Config, 'schema'] })
  class ConfigModule {}

  const app = await compile({
    imports: [
      KanthorQModule.forRootAsync({
        imports: [ConfigModule],
        inject: ['schema'],
        useFactory: async (schema: string) => ({ ...box.options, schema }),
      }),
      KanthorQModule.forRootAsync({ instance: 'class', useClass: Config }),
      KanthorQModule.forRootAsync({ instance: 'existing', imports: [ConfigModule], useExisting: Config }),
    ],
  });
  for (const instance of [undefined, 'class', 'existing'])
    await app.get(getPublisherToken(undefined, instance)).send({ subject: 'a', body: 1 });

  expect(asked.toSorted()).toEqual(['class', 'existing']);
  expect(await box.count('kanthorq_stream_default')).toBe(3);
});

test('forFeature creates its streams and provides their publishers', async () => {
  const seen: unknown[] = [];
  @Injectable()
  class Billing {
    constructor(@InjectPublisher('billing') readonly publisher: Publisher) {}

    @Subscribe('>', { stream: 'billing' })
    run({ event }: Message) {
      seen.push(event.body);
    }
  }
  @Module({
    imports: [KanthorQModule.forFeature({ streams: ['billing', 'unused', 'default'] })],
    providers: [Billing],
  })
  class BillingModule {}
  const { app, box, deliver } = await boot({ imports: [BillingModule] });

  await app.get(Billing).publisher.send({ subject: 'invoice.sent', body: 'billing' });
  await deliver('default');

  expect(seen).toEqual(['billing']);
  expect(await box.count('kanthorq_stream_unused')).toBe(0);
});

test('named instances keep their events and consumers apart', async () => {
  const other = sandbox();
  const seen: string[] = [];
  @Injectable()
  class Both {
    @Inject(KanthorQ) main!: KanthorQ;

    constructor(
      @InjectKanthorQ({ instance: 'audit' }) readonly audit: KanthorQ,
      @InjectPublisher({ instance: 'audit' }) readonly publisher: Publisher,
      @InjectPublisher('logins', { instance: 'audit' }) readonly logins: Publisher,
    ) {}

    @Subscribe('>', { consumer: 'same' })
    onMain({ event }: Message<string>) {
      seen.push(`main ${event.body}`);
    }

    @Subscribe('>', { consumer: 'same', instance: 'audit' })
    onAudit({ event }: Message<string>) {
      seen.push(`audit ${event.body}`);
    }
  }
  const { app, deliver } = await boot({
    imports: [
      KanthorQModule.forRoot({ ...other.options, instance: 'audit' }),
      KanthorQModule.forFeature({ instance: 'audit', streams: ['logins'] }),
    ],
    providers: [Both],
  });
  const both = app.get(Both);

  await deliver('one');
  await both.publisher.send({ subject: 'a', body: 'two' });
  await both.logins.send({ subject: 'a', body: 'three' });
  await both.audit.drain();

  expect(seen).toEqual(['main one', 'audit two']);
  expect(app.get(getKanthorQToken('audit'))).toBe(both.audit);
  expect(await other.count('kanthorq_stream_logins')).toBe(1);
  await app.close();
});

test('consumers are named by prefix, class and method in snake case', async () => {
  class HTTPWebhooks2Service {
    @Subscribe('a') onOrderPaid$() {}
    @Subscribe('b') größeÄndern() {}
    @Subscribe('c', { consumer: 'As-Written' }) named() {}
  }
  const { q } = await boot({ providers: [HTTPWebhooks2Service] }, { consumerPrefix: 'billing-api' });

  expect((await q.consumers()).map(({ name }) => name).toSorted()).toEqual([
    'As-Written',
    'billing_api_http_webhooks2_service_größe_ändern',
    'billing_api_http_webhooks2_service_on_order_paid',
  ]);
});

test('"consumers" beats the decorator, which beats "defaults"', async () => {
  class Jobs {
    @Subscribe('a', { attemptMax: undefined }) plain() {}
    @Subscribe('b', { attemptMax: 2 }) stated() {}
    @Subscribe('c', { attemptMax: 2 }) overridden() {}
    @Subscribe('d') elsewhere() {}
  }
  const { q, box } = await boot(
    { providers: [Jobs] },
    {
      defaults: { attemptMax: 1 },
      consumers: { jobs_overridden: { attemptMax: 3 }, jobs_elsewhere: false, jobs_typo: {} },
    },
  );

  expect(Object.fromEntries((await q.consumers()).map((each) => [each.name, each.attemptMax]))).toEqual({
    jobs_plain: 1,
    jobs_stated: 2,
    jobs_overridden: 3,
  });
  expect(box.logs.filter((line) => line.startsWith('warn'))).toEqual([
    expect.stringContaining('"jobs_typo"'),
  ]);
});

test('with subscribe: false it only publishes', async () => {
  class Jobs {
    @Subscribe('>') run() {}
  }
  const { q, box, deliver } = await boot({ providers: [Jobs] }, { subscribe: false });
  await deliver();

  expect(await q.consumers()).toEqual([]);
  expect(await box.count('kanthorq_stream_default')).toBe(1);
});

test('controllers, inherited methods, factories, values and aliases are each found once', async () => {
  const seen: string[] = [];
  class Base {
    @Subscribe('>')
    run() {
      seen.push(this.constructor.name);
    }
  }
  @Controller()
  class Web extends Base {}
  class Made extends Base {}
  class Given extends Base {}
  class Overriding extends Base {
    override run() {
      seen.push('the override');
    }
  }
  class Redeclaring extends Base {
    @Subscribe('other')
    override run() {
      seen.push('never');
    }
  }
  const { deliver } = await boot({
    controllers: [Web],
    providers: [
      Overriding,
      Redeclaring,
      { provide: 'made', useFactory: async () => new Made() },
      { provide: 'given', useValue: new Given() },
      { provide: 'alias', useExisting: Overriding },
      { provide: 'again', inject: ['made'], useFactory: (made) => made },
      { provide: 'nothing', useValue: null },
      { provide: 'bare', useValue: Object.create(null) },
    ],
  });
  await deliver();

  expect(seen.toSorted()).toEqual(['Given', 'Made', 'Web', 'the override']);
});

test('a handler survives a decorator that wraps it, and may serve several consumers', async () => {
  const seen: string[] = [];
  const Wrapped = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
    const inner = descriptor.value;
    descriptor.value = (message: Message) => inner(message, 'wrapped');
  };
  class Jobs {
    @Wrapped()
    @Subscribe('a', { consumer: 'a' })
    @Subscribe('b', { consumer: 'b' })
    run({ event }: Message, how: string) {
      seen.push(`${how} ${event.subject}`);
    }
  }
  const { deliver } = await boot({ providers: [Jobs] });
  await deliver({}, 'a');
  await deliver({}, 'b');

  expect(seen).toEqual(['wrapped a', 'wrapped b']);
});

test('two methods can divide the roles of one consumer', async () => {
  const seen: string[] = [];
  class Jobs {
    @Subscribe('>', { consumer: 'jobs', roles: ['primary'], backoff: 0 })
    first() {
      seen.push('first');
      throw new Error('again');
    }

    @Subscribe('>', { consumer: 'jobs', roles: ['retry', 'visibility'] })
    later() {
      seen.push('later');
    }
  }
  await (await boot({ providers: [Jobs] })).deliver();

  expect(seen).toEqual(['first', 'later']);
});

test('batch: true hands over arrays, in which one message can fail alone', async () => {
  const sizes: number[] = [];
  class Indexer {
    @Subscribe('>', { batch: true, batchSize: 3, concurrency: 1, attemptMax: 0 })
    async run(messages: Message<number>[]) {
      sizes.push(messages.length);
      await messages.find(({ event }) => event.body === 1)?.nack(new Error('bad'));
    }
  }
  const { q, publisher } = await boot({ providers: [Indexer] });
  await publisher.send([0, 1, 2, 3, 4].map((body) => ({ subject: 'a', body, id: `e${body}` })));
  await q.drain();

  expect(sizes).toEqual([3, 2]);
  const tasks = q.tasks('indexer_run');
  expect(await tasks.list({ state: TaskState.Discarded })).toMatchObject([{ eventId: 'e1' }]);
  expect(await tasks.list({ state: TaskState.Completed })).toHaveLength(4);
});

test('ordered: true keeps a key waiting behind its failed event', async () => {
  const seen: string[] = [];
  class Ledger {
    @Subscribe('>', { ordered: true, backoff: 60_000 })
    run({ event, task }: Message<string>) {
      if (event.body === 'a1' && task.attemptCount === 1) throw new Error('again');
      seen.push(event.body);
    }
  }
  const { q, publisher } = await boot({ providers: [Ledger] });
  await publisher.send(['a1', 'a2', 'b1'].map((body) => ({ subject: 'a', body, key: body[0] })));
  await q.drain();
  expect(seen).toEqual(['b1']);

  await q.drain({ delayed: true });
  expect(seen).toEqual(['b1', 'a1', 'a2']);
});

test("logs go through Nest's Logger", async () => {
  const log = vi.spyOn(Logger.prototype, 'log');
  onTestFinished(() => log.mockRestore());
  class Jobs {
    @Subscribe('a.>') run() {}
  }
  await boot({ providers: [Jobs] }, { logger: undefined });

  expect(log).toHaveBeenCalledWith('Jobs.run handles a.> as "jobs_run".');
});

test('a test can override Publisher, and spy on a handler', async () => {
  const box = sandbox();
  @Injectable()
  class Relay {
    constructor(private readonly publisher: Publisher) {}

    @Subscribe('in')
    run() {
      return this.publisher.send({ subject: 'out', body: 1 });
    }
  }
  const send = vi.fn();
  const app = await compile(
    { imports: [KanthorQModule.forRoot(box.options)], providers: [Relay] },
    (builder) => builder.overrideProvider(Publisher).useValue({ send }),
  );
  await app.init();
  const run = vi.spyOn(app.get(Relay), 'run');
  await app.get(KanthorQ).publisher().send({ subject: 'in', body: 0 });
  await app.get(KanthorQ).drain();

  expect(run).toHaveBeenCalledOnce();
  expect(send).toHaveBeenCalledWith({ subject: 'out', body: 1 });
});
