import 'reflect-metadata';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Injectable, Module, type Type } from '@nestjs/common';
import { ModulesContainer, NestApplicationContext, NestFactory } from '@nestjs/core';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { Module as NestModule } from '@nestjs/core/injector/module.js';
import { KanthorQModule, Subscribe } from 'nestjs-kanthorq';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { sandbox } from '../support/harness.js';
import { boot, type Box, countedConnection } from './app.js';

@Injectable()
class Listener {
  @Subscribe('order.created') on() {}
}

/** Boots as `main.ts` does, with a root module of that name. */
async function start(box: Box, name = 'AppModule', providers: Type[] = [Listener]) {
  const root = Object.defineProperty(class {}, 'name', { value: name });
  Module({ imports: [KanthorQModule.forRoot(box.options)], providers })(root);
  const app = await NestFactory.createApplicationContext(root, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  return app;
}

function replace(object: object, member: string, descriptor: PropertyDescriptor) {
  const original = Object.getOwnPropertyDescriptor(object, member)!;
  Object.defineProperty(object, member, { configurable: true, ...descriptor });
  onTestFinished(() => void Object.defineProperty(object, member, original));
}

const linesWith = (box: Box, text: string) => box.logs.filter((line) => line.includes(text));

it('logs the old events that a new consumer will handle, and how to avoid that', async () => {
  const box = sandbox();
  const subjects = ['order.created', 'order.created', 'order.paid'];
  await (await box.connect()).publisher().send(subjects.map((subject) => ({ subject, body: null })));
  @Injectable()
  class Others {
    @Subscribe('order.>', { start: 'next' }) later() {}
    @Subscribe('user.>') unrelated() {}
  }
  await boot({ providers: [Listener, Others] }, {}, box);
  await boot({ providers: [Listener, Others] }, {}, box);

  expect(linesWith(box, 'is new')).toEqual([
    expect.stringMatching(/"listener_on" is new, and will handle 2 events .* \{ start: 'next' \}/),
  ]);
});

describe('apps of one package that share a derived name', () => {
  it.each([
    ['dist/apps/mail/main.js', 'dist/apps/audit/main.js', 'AppModule', 1],
    ['dist/main.js', 'dist/main.js', 'AuditModule', 1],
    ['dist/apps/mail/apps/mail/src/main.js', 'apps/mail/src/main.ts', 'AppModule', 0],
  ])('at %s, and at %s with %s, give %i warnings', async (first, second, root, warnings) => {
    const box = sandbox();
    const folder = mkdtempSync(join(tmpdir(), 'monorepo-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'package.json'), '{ "name": "shop" }');
    replace(process, 'argv', { value: ['node', join(folder, first)] });
    await start(box);
    process.argv[1] = join(folder, second);
    await start(box, root);
    expect(linesWith(box, '"consumerPrefix"')).toHaveLength(warnings);
  });
});

it('warns if nothing handles SIGTERM in an app that runs handlers', async () => {
  const others = process.listenerCount('SIGTERM');
  const count = vi.spyOn(process, 'listenerCount');
  count.mockImplementation(
    (name) => process.listeners(name as 'SIGTERM').length - (name === 'SIGTERM' ? others : 0),
  );
  onTestFinished(() => count.mockRestore());
  const [hooked, publishing, bare] = [sandbox(), sandbox(), sandbox()];

  const app = (await start(hooked)).enableShutdownHooks();
  await expect.poll(() => count.mock.calls.some(([name]) => name === 'SIGTERM')).toBe(true);
  await app.close();
  await start(publishing, 'AppModule', []);
  await start(bare);

  await expect.poll(() => linesWith(bare, 'app.enableShutdownHooks()')).toHaveLength(1);
  expect([hooked, publishing].flatMap((box) => linesWith(box, 'enableShutdownHooks'))).toEqual([]);
});

describe('a later Nest fails the boot, and leaves no connection,', () => {
  it.each<[string, RegExp, () => void]>([
    [
      'without Module.distance',
      /Module\.distance/,
      () => replace(NestModule.prototype, 'distance', { get: () => undefined, set: () => {} }),
    ],
    [
      'that ignores Module.distance',
      /does not order its lifecycle hooks/,
      () =>
        replace(NestApplicationContext.prototype, 'getModulesToTriggerHooksOn', {
          value(this: NestApplicationContext) {
            return [...this.get(ModulesContainer).values()];
          },
        }),
    ],
    [
      'without a method for scopes',
      /InstanceWrapper\.isDependencyTreeDurable/,
      () => replace(InstanceWrapper.prototype, 'isDependencyTreeDurable', { value: undefined }),
    ],
  ])('%s', async (_kind, message, change) => {
    const box = sandbox();
    const { connection, open } = countedConnection(box);
    change();
    await expect(boot({ providers: [Listener] }, { connection }, box)).rejects.toMatchObject({
      code: 'NEST_UNSUPPORTED',
      message: expect.stringMatching(message),
    });
    await expect.poll(open).toBe(0);
  });
});
