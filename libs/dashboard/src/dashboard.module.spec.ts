import 'reflect-metadata';
import {
  type CanActivate,
  type ExecutionContext,
  type INestApplication,
  Injectable,
  Module,
  type ModuleMetadata,
  ParseIntPipe,
  Scope,
  SetMetadata,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { KanthorQModule } from 'nestjs-kanthorq';
import { type DashboardOptions, KanthorQDashboardModule } from 'nestjs-kanthorq/dashboard';
import { map } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collect, setUp } from '../../../test/support/harness.js';

@Injectable()
class Sessions {
  isAdmin = (token: unknown) => token === 'admin';
}

@Module({ providers: [Sessions], exports: [Sessions] })
class AuthModule {}

@Injectable({ scope: Scope.REQUEST })
class AdminGuard implements CanActivate {
  constructor(private readonly sessions: Sessions) {}

  async canActivate(context: ExecutionContext) {
    return this.sessions.isAdmin(context.switchToHttp().getRequest().headers.authorization);
  }
}

@Injectable()
class PublicOnlyGuard implements CanActivate {
  constructor(private readonly reflector: Reflector) {}

  canActivate(context: ExecutionContext) {
    return this.reflector.get('public', context.getClass()) === true;
  }
}

describe('KanthorQDashboardModule.forRoot', () => {
  it('refuses to mount without a guard or an opt-out', () => {
    const mount = (options: unknown) => () => KanthorQDashboardModule.forRoot(options as DashboardOptions);
    for (const options of [undefined, {}, { guard: undefined }, { unguarded: false }]) {
      expect(mount(options)).toThrow(/needs a guard/);
    }
    for (const guard of [[], [undefined], null, Sessions, () => true])
      expect(mount({ guard })).toThrow(/canActivate/);
    expect(mount({ guards: [AdminGuard] })).toThrow(/no option "guards"/);
    expect(mount({ unguarded: true, path: '/' })).toThrow(/"path"/);
  });
});

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_name, Adapter) => {
  async function serve(
    dashboards: DashboardOptions[],
    metadata: ModuleMetadata = {},
    configure = (_app: INestApplication) => {},
  ) {
    const { q, box } = await setUp();
    await collect(q);
    const imports = [
      KanthorQModule.forRoot(box.options),
      ...(metadata.imports ?? []),
      ...dashboards.map((options) => KanthorQDashboardModule.forRoot(options)),
    ];
    const app = (await Test.createTestingModule({ ...metadata, imports }).compile()).createNestApplication(
      new Adapter(),
      { logger: false, forceCloseConnections: true },
    );
    onTestFinished(() => app.close());
    configure(app);
    await app.listen(0, '127.0.0.1');
    const base = await app.getUrl();
    const ask = (request: string, headers: Record<string, string> = {}) => {
      const [method, path] = request.split(' ');
      return fetch(base + path, { method, headers: { 'x-kanthorq-dashboard': '1', ...headers } });
    };
    const paused = async () => (await q.consumers())[0]!.paused;
    return {
      ask,
      base,
      paused,
      status: async (...args: Parameters<typeof ask>) => (await ask(...args)).status,
    };
  }

  it('runs a guard with dependencies before the page, reads and changes', async () => {
    const { status, paused } = await serve([{ guard: AdminGuard, imports: [AuthModule] }]);
    const requests = [
      'GET /kanthorq',
      // Fastify takes a trailing slash only if the app tells it to.
      ...(Adapter === ExpressAdapter ? ['GET /kanthorq/'] : []),
      'HEAD /kanthorq',
      'GET /kanthorq/overview',
      'POST /kanthorq/pause?consumer=worker',
    ];
    for (const request of requests)
      expect(await status(request, { authorization: 'guest' }), request).toBe(403);
    expect(await paused()).toBe(false);
    for (const request of requests)
      expect(await status(request, { authorization: 'admin' }), request).toBe(200);
    expect(await paused()).toBe(true);
  });

  it('lives under the global prefix, untouched by versioning, pipes and interceptors', async () => {
    const { ask, status } = await serve([{ unguarded: true, path: '/admin/queues' }], {}, (app) => {
      app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      app.useGlobalPipes(new ParseIntPipe());
      app.useGlobalInterceptors({
        intercept: (_context, next) => next.handle().pipe(map((data) => ({ data }))),
      });
    });
    const page = await ask('GET /api/admin/queues');
    expect(page.headers.get('content-type')).toBe('text/html; charset=utf-8');
    expect(page.headers.get('content-security-policy')).toMatch(
      /^default-src 'none'; script-src 'sha256-[^ ]+';.*frame-ancestors 'none'/,
    );
    expect(await page.text()).toMatch(/^<!doctype html>/);
    expect(await (await ask('GET /api/admin/queues/overview')).json()).toMatchObject({
      consumers: [{ name: 'worker' }],
    });
    expect(await status('GET /admin/queues')).toBe(404);
  });

  it('serves each instance at its own path, behind its own guard', async () => {
    const billing = await setUp();
    await collect(billing.q, { consumer: 'invoices' });
    const { ask, status } = await serve(
      [{ guard: { canActivate: () => false } }, { unguarded: true, instance: 'billing', path: 'billing' }],
      { imports: [KanthorQModule.forRoot({ ...billing.box.options, instance: 'billing' })] },
    );
    expect(await status('GET /kanthorq/overview')).toBe(403);
    expect(await (await ask('GET /billing/overview')).json()).toMatchObject({
      consumers: [{ name: 'invoices' }],
    });
  });

  it("obeys global guards, which can read the app's decorators", async () => {
    const { status } = await serve(
      [{ unguarded: true }, { unguarded: true, path: 'open', decorators: [SetMetadata('public', true)] }],
      { providers: [{ provide: APP_GUARD, useClass: PublicOnlyGuard }] },
    );
    expect([await status('GET /kanthorq'), await status('GET /open')]).toEqual([403, 200]);
  });

  it('refuses changes when read-only, for all or by request', async () => {
    const { status, paused } = await serve([
      { unguarded: true, readOnly: true },
      {
        unguarded: true,
        path: 'mixed',
        readOnly: async ({ headers }: any) => headers.authorization !== 'admin',
      },
    ]);
    expect(await status('GET /kanthorq/overview')).toBe(200);
    expect(await status('POST /kanthorq/pause?consumer=worker')).toBe(403);
    expect(await status('POST /mixed/pause?consumer=worker')).toBe(403);
    expect(await paused()).toBe(false);
    expect(await status('POST /mixed/pause?consumer=worker', { authorization: 'admin' })).toBe(200);
  });

  it('refuses changes when a readOnly function returns no boolean', async () => {
    const answers: unknown[] = [undefined, null, 0, '', 'false'];
    const { status, paused } = await serve([
      { unguarded: true, readOnly: ({ headers }: any) => answers[headers.authorization] as boolean },
    ]);
    for (const index of answers.keys())
      expect(await status('POST /kanthorq/pause?consumer=worker', { authorization: `${index}` })).toBe(403);
    expect(await paused()).toBe(false);
    expect(await status('GET /kanthorq/overview')).toBe(200);
  });

  it('refuses cross-site requests, even when the app allows every origin', async () => {
    const { status, base, paused } = await serve([{ unguarded: true }], {}, (app) =>
      app.enableCors({ origin: true, credentials: true }),
    );
    const foreign: Record<string, string>[] = [
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
      { origin: 'http://other.test' },
      { origin: 'null' },
    ];
    for (const headers of foreign) {
      expect(await status('POST /kanthorq/pause?consumer=worker', headers)).toBe(403);
      expect(await status('GET /kanthorq/overview', headers)).toBe(403);
    }
    expect((await fetch(`${base}/kanthorq/pause?consumer=worker`, { method: 'POST' })).status).toBe(403);
    expect(await status('GET /kanthorq/pause?consumer=worker')).toBe(404);
    expect(await paused()).toBe(false);
    expect(await status('POST /kanthorq/pause?consumer=worker', { origin: base })).toBe(200);
  });

  it('answers bad requests with their cause', async () => {
    const { ask } = await serve([{ unguarded: true }]);
    const cases = [
      ['GET /kanthorq/tasks', 400, /parameter "consumer"/],
      ['GET /kanthorq/tasks?consumer=typo', 404, /no consumer "typo"/],
      ['GET /kanthorq/events?stream=default&cursor=x', 400, /"cursor"/],
      ['GET /kanthorq/events?stream=default&key=%00', 400, /"key"/],
      ['POST /kanthorq/replay?consumer=worker&from=soon', 400, /valid Date/],
      ['POST /kanthorq/cancel-all?consumer=worker&state=typo', 400, /"state"/],
      ['POST /kanthorq/dismiss-all?consumer=worker&from=soon', 400, /valid Date/],
      ['GET /kanthorq/activity?period=year', 400, /"period"/],
      ['POST /kanthorq/trigger-schedule?name=typo', 404, /no schedule "typo"/],
      ['GET /kanthorq/constructor', 404, /nothing at this address/],
    ] as const;
    for (const [request, status, message] of cases) {
      const response = await ask(request);
      expect([response.status, await response.json()]).toMatchObject([
        status,
        { message: expect.stringMatching(message) },
      ]);
    }
  });
});
