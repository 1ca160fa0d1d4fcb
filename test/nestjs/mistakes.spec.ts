import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Module, type ModuleMetadata, Param } from '@nestjs/common';
import { KanthorQModule, type KanthorQModuleOptions, Subscribe } from 'nestjs-kanthorq';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { range, sandbox } from '../support/harness.js';
import { boot, type Box, compile, countedConnection } from './app.js';

/** A provider of that name, with one handler. */
function handler(name: string, ...args: Parameters<typeof Subscribe>) {
  class Handler {
    @Subscribe(...args) run() {}
  }
  return Object.defineProperty(Handler, 'name', { value: name });
}

async function consumerNames(box: Box) {
  return (await (await box.connect()).consumers()).map(({ name }) => name).toSorted();
}

describe('a mistake fails the boot, and leaves no consumer or connection', () => {
  class Routed {
    @Subscribe('a') run(@Param('id') _id: string) {}
  }
  class Stacked {
    @Subscribe('a') @Subscribe('b') run() {}
  }
  const Twice = handler('Twice', 'a');
  @Module({ providers: [Twice] })
  class Other {}

  test.for<[string, ModuleMetadata, RegExp, KanthorQModuleOptions?]>([
    ['a bad filter', { providers: [handler('Bad', 'a.>.b')] }, /filter of @Subscribe on Bad\.run.*"a\.>\.b"/],
    [
      'a bad value',
      { providers: [handler('Bad', 'a', { concurrency: 0 })] },
      /"concurrency" of @Subscribe on Bad\.run/,
    ],
    [
      'a misspelt option',
      { providers: [handler('Bad', 'a', { retries: 1 } as never)] },
      /Bad\.run has no option "retries"/,
    ],
    [
      'a bad "ordered"',
      { providers: [handler('Bad', 'a', { ordered: { onDiscard: 'x' as never } })] },
      /"ordered" in @Subscribe on Bad\.run/,
    ],
    [
      'an unknown instance',
      { providers: [handler('Bad', 'a', { instance: 'x' })] },
      /Bad\.run uses the instance "x"/,
    ],
    [
      'a transaction without TypeORM',
      { providers: [handler('Bad', 'a', { transactional: true })] },
      /Bad\.run is transactional.*no unnamed TypeORM DataSource/,
    ],
    ['stacked decorators', { providers: [Stacked] }, /Stacked\.run.*list its filters in one/],
    ['an HTTP parameter', { providers: [Routed] }, /Parameter 1 of Routed\.run/],
    [
      'one consumer and role claimed twice',
      {
        providers: [
          handler('A', 'a', { consumer: 'x' }),
          handler('B', 'b', { consumer: 'x', roles: ['retry'] }),
        ],
      },
      /A\.run .* and B\.run .* both claim the retry role of the consumer "x"/,
    ],
    [
      'one consumer on two streams',
      {
        providers: [
          handler('A', 'a', { consumer: 'x', roles: ['primary'] }),
          handler('B', 'a', { consumer: 'x', roles: ['retry'], stream: 'other' }),
        ],
      },
      /A\.run .* and B\.run .* different streams/,
    ],
    [
      'a class provided twice',
      { imports: [Other], providers: [Twice] },
      /Twice\.run \(in Other\).*provided twice/,
    ],
    [
      'a bad filter in a process that only publishes',
      { providers: [handler('Bad', '')] },
      /Bad\.run/,
      { subscribe: false },
    ],
    [
      'forFeature for an unknown instance',
      { imports: [KanthorQModule.forFeature({ instance: 'x', streams: ['a'] })] },
      /forFeature uses the instance "x"/,
    ],
    [
      'a second instance without a database',
      { imports: [KanthorQModule.forRoot({ instance: 'x' })] },
      /no "connection"/,
    ],
    ['a second forRoot', { imports: [KanthorQModule.forRoot()] }, /imported twice/],
    ['bad defaults', {}, /"attemptMax" of "defaults"/, { defaults: { attemptMax: -1 } }],
    [
      'a bad override',
      {},
      /consumers\["good_run"\].* no option "subjects"/,
      { consumers: { good_run: { subjects: 'a' } as never } },
    ],
    ['a misspelt module option', {}, /forRoot has no option "prefix"/, { prefix: 'a' } as never],
  ])('%s', async ([, metadata, message, options]) => {
    const box = sandbox();
    const { connection, open } = countedConnection(box);
    const providers = [handler('Good', 'a'), ...(metadata.providers ?? [])];

    await expect(boot({ ...metadata, providers }, { connection, ...options }, box)).rejects.toThrow(message);

    await expect.poll(open).toBe(0);
    expect(await consumerNames(box)).toEqual([]);
  });
});

test('@Subscribe refuses a static method at once', () => {
  expect(() => {
    class Jobs {
      @Subscribe('a') static run() {}
    }
    return Jobs;
  }).toThrow('Jobs.run, which is not an instance method');
});

test('forRootAsync needs one source of options, and the instance name beside it', async () => {
  expect(() => KanthorQModule.forRootAsync({})).toThrow('exactly one of');
  const imports = [KanthorQModule.forRootAsync({ useFactory: () => ({ instance: 'x' }) as never })];
  await expect(compile({ imports })).rejects.toThrow('not from its factory');
});

test('a changed stream is refused before any other consumer is created', async () => {
  const { box, app } = await boot({ providers: [handler('Mailer', 'a')] });
  await app.close();
  const providers = [handler('Fresh', 'b'), handler('Mailer', 'a', { stream: 'other' })];

  await expect(boot({ providers }, {}, box)).rejects.toThrow(/Mailer\.run names the stream "other"/);
  expect(await consumerNames(box)).toEqual(['mailer_run']);
});

describe('the rename guard', () => {
  /** A database in which Mailer has handled an event, and has stopped. */
  async function afterMailer(...args: [options?: Parameters<typeof Subscribe>[1]]) {
    const { app, box, deliver } = await boot({ providers: [handler('Mailer', ['order.>', 'b'], ...args)] });
    await deliver();
    await app.close();
    return box;
  }

  test('refuses a renamed class, prints the ways out, and creates nothing', async () => {
    const box = await afterMailer();
    const providers = [handler('Unrelated', 'x'), handler('Emails', ['b', 'order.>'])];

    const error = await boot({ providers }, {}, box).catch((thrown) => thrown);

    expect(error.code).toBe('CONSUMER_RENAMED');
    for (const part of [
      'Emails.run',
      '{ consumer: "mailer_run" }',
      '{ consumer: "emails_run" }',
      'consumerPrefix',
    ])
      expect(error.message).toContain(part);
    expect(await consumerNames(box)).toEqual(['mailer_run']);
  });

  test.for<[string, Parameters<typeof Subscribe>[1], KanthorQModuleOptions, string, number]>([
    ['the old name', { consumer: 'mailer_run' }, {}, 'mailer_run', 1],
    ['a new name', { consumer: 'emails_run' }, {}, 'emails_run', 1],
    ['a prefix', {}, { consumerPrefix: 'crm' }, 'crm_emails_run', 1],
    ['a start at the next event', { start: 'next' }, {}, 'emails_run', 0],
    ['other filters', { exclude: 'b' }, {}, 'emails_run', 1],
    ['another stream', { stream: 'other' }, {}, 'emails_run', 0],
  ])('lets through %s', async ([, options, moduleOptions, consumer, tasks]) => {
    const box = await afterMailer();
    const { q } = await boot(
      { providers: [handler('Emails', ['order.>', 'b'], options)] },
      moduleOptions,
      box,
    );
    await q.drain();

    expect((await q.tasks(consumer).list()).map(({ attemptCount }) => attemptCount)).toEqual(
      range(tasks).fill(1),
    );
  });

  test('lets a second handler with the same filters join a declared one, even one that runs elsewhere', async () => {
    const box = await afterMailer();
    const providers = [handler('Mailer', ['order.>', 'b']), handler('Audit', ['order.>', 'b'])];
    await boot({ providers }, { consumers: { mailer_run: false } }, box);

    expect(await consumerNames(box)).toEqual(['audit_run', 'mailer_run']);
  });

  test('passes over a consumer that was named by hand', async () => {
    const box = await afterMailer({ consumer: 'mailer' });
    await boot({ providers: [handler('Emails', ['order.>', 'b'])] }, {}, box);

    expect(await consumerNames(box)).toEqual(['emails_run', 'mailer']);
  });

  test('refuses a rolling deploy beside the old name, until that has stopped with nothing handled', async () => {
    const { app, box } = await boot({ providers: [handler('Mailer', 'a')] });
    const renamed = () => boot({ providers: [handler('Emails', 'a')] }, {}, box);
    await expect(renamed()).rejects.toMatchObject({ code: 'CONSUMER_RENAMED' });

    await app.close();
    await renamed();
    expect(await consumerNames(box)).toEqual(['emails_run', 'mailer_run']);
  });

  test('lets ten instances boot at once on an empty database', async () => {
    const box = sandbox();
    const providers = [handler('Mailer', 'a'), handler('Audit', 'a')];
    const connection = { connectionString: box.options.connection, max: 2 };
    const apps = await Promise.all(range(10).map(() => boot({ providers }, { connection }, box)));

    expect(await apps[0]!.q.consumers()).toMatchObject([{ subscribers: 10 }, { subscribers: 10 }]);
    expect(box.logs.filter((line) => !line.startsWith('log'))).toEqual([]);
  });

  test('warns when apps of different package names share a derived consumer', async () => {
    const box = sandbox();
    const folder = await mkdtemp(join(tmpdir(), 'kanthorq-app-'));
    const argv = vi.spyOn(process, 'argv', 'get').mockReturnValue(['node', join(folder, 'dist', 'main.js')]);
    onTestFinished(() => {
      argv.mockRestore();
      return rm(folder, { recursive: true });
    });
    const warningsOf = async (name: string) => {
      await writeFile(join(folder, 'package.json'), JSON.stringify({ name }));
      await (await boot({ providers: [handler('Mailer', 'a')] }, {}, box)).app.close();
      return box.logs.splice(0).filter((line) => line.startsWith('warn'));
    };

    expect(await warningsOf('crm')).toEqual([]);
    expect(await warningsOf('crm')).toEqual([]);
    expect(await warningsOf('shop')).toEqual([
      expect.stringMatching(/Mailer\.run of "shop" .* "mailer_run" with the app "crm".*consumerPrefix/),
    ]);
  });
});
